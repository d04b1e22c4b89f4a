"""A real OpenID Connect provider on loopback, and the settings of a service that uses it."""

import contextlib
import warnings

import pytest

with warnings.catch_warnings():
    # The provider uses parts of Authlib that are deprecated.
    warnings.simplefilter("ignore")
    from oidc_provider_mock import User, run_server_in_thread

PROVIDER_WARNINGS = pytest.mark.filterwarnings(
    "ignore::authlib.deprecate.AuthlibDeprecationWarning", "ignore:get_jwt_config"
)
USERS = [
    User(sub="ana", claims={"name": "Ana Silva", "groups": ["icu-nurses", "ccu-visitors", "canteen"]}),
    User(sub="ben", claims={"email": "ben@hospital.example", "groups": "ward-it"}),
    User(sub="cy", claims={"name": "<b>Cy</b>", "groups": ["canteen"]}),
]
ROLES = [
    {"group": "icu-nurses", "role": "clinician", "wards": ["ICU"]},
    {"group": "ccu-visitors", "role": "viewer", "wards": ["ccu"]},
    {"group": "ward-it", "role": "admin"},
]


@contextlib.contextmanager
def provider():
    """Gives the settings. Its address is `localhost`, which to a browser is another site than 127.0.0.1."""
    with run_server_in_thread(require_nonce=True, user_claims=USERS) as server:
        issuer = f"http://localhost:{server.server_port}"
        yield {"oidc_issuer": issuer, "oidc_client_id": "quietward", "oidc_client_secret": "s3", "oidc_roles": ROLES}
