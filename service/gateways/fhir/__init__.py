"""FHIR R4: vital-sign Observations in, and history out."""
