# One image for the coordinator and the nodes. Build it from the folder above this one:
#
#     docker build -f compose/Dockerfile -t fadenum:local .
#
# The base needs Python 3.11 or later with venv. Nothing here needs BuildKit.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS builder
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_FIND_LINKS=/wheels
RUN python3 -m venv /opt/builder && python3 -m venv --without-pip /opt/venv
COPY compose/wheels /wheels
# A folder that holds the build tool is a whole set from offline.sh: then no index is asked.
RUN if ls /wheels/hatchling-*.whl >/dev/null 2>&1; then /opt/builder/bin/pip config --global set global.no-index true; fi
WORKDIR /source
COPY pyproject.toml ./

# The libraries are a layer of their own, which a change to the source leaves alone.
FROM builder AS libraries
# More packages, such as those that your own rule imports.
ARG PACKAGES=
RUN python3 -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' >requirements.txt \
 && /opt/builder/bin/pip --python /opt/venv/bin/python install --no-compile -r requirements.txt ${PACKAGES} \
 && cd /opt/venv/lib/python3*/site-packages \
 && find scipy matplotlib networkx -type d -name tests -prune -exec rm -r {} + \
 && /opt/venv/bin/python -m compileall -qq -j 0 .

FROM builder AS package
COPY README.md ./
COPY compose/Dockerfile compose/offline.sh compose/
COPY node_agent node_agent
COPY coordinator coordinator
COPY fadenum fadenum
RUN chmod -R a+rX . && /opt/builder/bin/pip --python /opt/venv/bin/python install --no-deps .

FROM ${BASE_IMAGE}
COPY --from=libraries /opt/venv /opt/venv
COPY --from=package /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp LANG=C.UTF-8 PYTHONUNBUFFERED=1
WORKDIR /work
USER 10001:10001
ENTRYPOINT ["fadenum"]
CMD ["--help"]
