from tests.services import ROOT


def test_a_folder_can_be_taken_in_at_a_glance():
    folders = [path for top in ("filters", "alarms", "service", "tests") for path in (ROOT / top).glob("**/")]
    entries = {
        str(folder.relative_to(ROOT)): sum(each.name != "__pycache__" for each in folder.iterdir())
        for folder in folders
        if folder.name != "__pycache__"
    }
    assert entries["service"] > 1
    assert {folder: count for folder, count in entries.items() if count > 20} == {}
