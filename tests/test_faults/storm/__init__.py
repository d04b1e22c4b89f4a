"""A ward streamed through seeded faults, by real processes, and compared with the same ward left in peace.

    gateway, subscriber -> cutting proxy -> HAProxy -> two replicas -> store
                                                                    -> webhook receiver

The gateway sends a message again only until it has a durable receipt, so one that is lost after that stays lost.
"""
