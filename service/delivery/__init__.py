"""Alarms out to people and to other systems, and the alarm for a ward where they reach nobody.

A *call* asks a person to come to a bed, and moves from one person to the next until somebody accepts it.
A *delivery* is one attempt to hand a notification to another system, such as a webhook or a push service.
"""
