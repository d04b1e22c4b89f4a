"""The alarm rules. Each states what it finds, and none can veto another.

On each side of each variable, a `Watch` asks the quiet rule and the guarantees `extreme`, `bounded`, `repeats` and
`worse` about every reading. The rules on the feed as a whole are `lost`, `watched` and those in `technical`. `Rules`
takes a patient's rows through all of them, and hands the findings to the board.
"""
