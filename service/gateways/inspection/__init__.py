"""What a captured feed would become, found out with the gateways' own code and no service."""
