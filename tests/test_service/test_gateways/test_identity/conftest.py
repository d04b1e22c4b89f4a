from tests.test_service.test_gateways.test_hl7.conftest import bed, his, replica, sender, service, ward

__all__ = ["bed", "his", "replica", "sender", "service", "ward"]
