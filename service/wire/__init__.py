"""The forms that data takes between the parts and to the outside: samples, documents, times, errors and metrics."""
