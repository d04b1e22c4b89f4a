"""HL7 v2 over MLLP: observations and admissions in, and what a sender needs."""
