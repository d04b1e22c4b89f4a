"""The shell around the alarm core: API, store, gateways, dashboard, recordings and command line."""
