"""The syntax of HL7 v2 and MLLP, which gateways read and destinations write."""
