import re
import tomllib
from dataclasses import asdict
from pathlib import Path

from alarms import Confirmation, Limits
from service import settings

EXAMPLES = re.findall(r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs/alarms.md").read_text("utf-8"), re.S)


def test_the_manuals_examples_load_and_give_the_true_defaults(tmp_path):
    (config := tmp_path / "site.toml").write_text("\n".join(EXAMPLES), "utf-8")
    site = settings.load(config).site
    assert site.profile().limits["SpO2"] == Limits(86, extreme_low=78)
    assert site.profile("default").limits["ICP"] == Limits(high=22, extreme_high=40)
    assert tomllib.loads(EXAMPLES[0])["profiles"]["copd"]["confirmation"] == asdict(Confirmation())
