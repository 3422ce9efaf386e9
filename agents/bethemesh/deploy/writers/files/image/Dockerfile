# A small image for the agents, a full one for the other services, and that one with ns-3.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS lists
COPY pyproject.toml /
# The extra "algorithm" lists the libraries that a user's own algorithm imports.
RUN read='import tomllib; project = tomllib.load(open("/pyproject.toml", "rb"))["project"]' \
    && python3 -c "$read; print(*sorted(project['dependencies']), sep='\n')" > /requirements.txt \
    && python3 -c "$read; print(*project['optional-dependencies'].get('algorithm', ()), sep='\n')" > /algorithm.txt

# The dependencies come first and by their list alone, so that all projects share their layers.
FROM ${BASE} AS requirements
COPY --from=lists /requirements.txt /
RUN python3 -m venv /opt/bethemesh

FROM requirements AS agent-files
RUN grep -E '^(aiomqtt|paho-mqtt|pydantic|uvloop)\b' /requirements.txt > /agent.txt \
    && /opt/bethemesh/bin/pip install --no-cache-dir --quiet -r /agent.txt
COPY --from=lists /algorithm.txt /
RUN /opt/bethemesh/bin/pip install --no-cache-dir --quiet -r /agent.txt -r /algorithm.txt \
    && /opt/bethemesh/bin/pip uninstall --yes --quiet setuptools pip
COPY agents /opt/bethemesh/source
# COPY keeps the modes that the user's umask gave, and agents run as another user.
RUN python3 -m compileall -q /opt/bethemesh/source && chmod -R a+rX /opt/bethemesh/source

FROM ${BASE} AS agent
COPY --from=agent-files /opt/bethemesh /opt/bethemesh
ENV PATH=/opt/bethemesh/bin:$PATH PYTHONPATH=/opt/bethemesh/source PYTHONUNBUFFERED=1
USER 10001:10001
CMD ["python", "-m", "bethemesh.deploy.container", "agent"]

FROM requirements AS full
RUN /opt/bethemesh/bin/pip install --no-cache-dir --quiet -r /requirements.txt
COPY --from=lists /algorithm.txt /
COPY . /source/
# `claim` is chown with the one capability that it needs, so that the setup step can do without
# root. It works only in a container that was given CAP_CHOWN.
RUN /opt/bethemesh/bin/pip install --no-cache-dir --quiet /source -r /algorithm.txt \
    && cp /bin/chown /usr/local/bin/claim \
    && python3 -c 'import os, struct; os.setxattr("/usr/local/bin/claim", "security.capability", struct.pack("<5I", 0x02000001, 1, 0, 0, 0))' \
    && useradd --uid 10001 --no-create-home --home-dir /tmp bethemesh

ENV PATH=/opt/bethemesh/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
CMD ["bethemesh", "--help"]

# The emulated air of `--air ns3`. It compiles our program here, since containers are read-only.
FROM full AS ns3
USER root
ENV XDG_CACHE_HOME=/opt/cache
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ libns3-dev \
    && rm -rf /var/lib/apt/lists \
    && python -c 'from bethemesh.ns3.build import program; program()'
USER 10001:10001

# What a build without --target gives.
FROM full
