"""The third stage, the alarm rules. Each has state of its own and says what it finds, and none can veto another.

On each side of each channel, a `LimitRules` asks the quiet rule and the guarantees `extreme`, `bounded`, `repeats` and
`worse` about every valid reading. The rules on the feed as a whole are `lost`, `absent_or_frozen` and those in
`technical`. The `Evaluator` takes a patient's rows through all of them.
"""
