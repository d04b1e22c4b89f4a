"""A trial of Quietward beside a monitor: its findings, report and review, made from plain data of any origin."""
