# TLS and SuperNode authentication, on top of docker-compose.yml. `make keys` makes the keys.
# Each service is given only the keys of its kind.

x-public: &public ${AIRFL_KEYS:-./keys}/public:/keys/public:ro

services:
  superlink:
    environment: &secure
      AIRFL_SECURE: "1"
    volumes: [*public, "${AIRFL_KEYS:-./keys}/superlink:/keys/superlink:ro"]

  supernode:
    environment: *secure
    volumes: [*public, "${AIRFL_KEYS:-./keys}/nodes:/keys/nodes:ro"]
    depends_on:
      superlink:
        condition: service_healthy # Its key is registered by then.

  submit:
    environment: *secure
    volumes: [*public]
