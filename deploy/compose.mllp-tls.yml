# Client certificates for HL7 senders. docs/operator/operations.md has the steps.
x-replica: &replica
  environment:
    QUIETWARD_TLS_CERT: /etc/quietward/tls/cert.pem
    QUIETWARD_TLS_KEY: /etc/quietward/tls/key.pem
    QUIETWARD_MLLP_CLIENT_CA: /etc/quietward/tls/senders-ca.pem
  volumes:
    - "${MLLP_TLS_DIR:?set it in .env, to the folder with cert.pem, key.pem and senders-ca.pem}:/etc/quietward/tls:ro"

services:
  replica-1: *replica
  replica-2: *replica
