# Debian's Mosquitto. It expects a password file and an ACL in /bethemesh.
ARG BASE=python:3.11-slim-bookworm
FROM ${BASE}

RUN command -v mosquitto || { \
        apt-get update \
        && apt-get install --yes --no-install-recommends mosquitto \
        && rm -rf /var/lib/apt/lists/*; }
COPY --chown=10001:10001 mosquitto.conf healthcheck /etc/mosquitto/

USER 10001:10001
CMD ["mosquitto", "-c", "/etc/mosquitto/mosquitto.conf"]
