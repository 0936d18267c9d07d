# One image for the coordinator and the nodes. Build it from the folder above this one:
#
#     docker build -f compose/Dockerfile -t fadenum:local .
#
# The base needs Python 3.11 or later with venv, and its headers for the core to be compiled. Nothing here
# needs BuildKit.
ARG BASE_IMAGE=python:3.11-slim

FROM scratch AS source
COPY pyproject.toml README.md /
COPY compose/Dockerfile compose/offline.sh /compose/
COPY compiling /compiling
COPY node_agent /node_agent
COPY coordinator /coordinator
COPY fadenum /fadenum

FROM ${BASE_IMAGE} AS needs
COPY pyproject.toml /
RUN python3 -c 'import tomllib; print(*tomllib.load(open("/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' >/needed.txt
COPY compose/wheels /wheels
RUN rm -f /wheels/ziglang-*

# The libraries are a layer of their own, which a change to the source leaves alone.
FROM ${BASE_IMAGE} AS libraries
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_FIND_LINKS=/wheels PIP_PYTHON=/opt/venv/bin/python
COPY --from=needs /needed.txt /
COPY --from=needs /wheels /wheels
# A folder of wheels that holds the build tool is a whole set from offline.sh: then no index is asked.
RUN python3 -m venv --without-pip /opt/venv \
 && env -u PIP_PYTHON python3 -m venv /opt/pip \
 && if ls /wheels/hatchling-*.whl >/dev/null 2>&1; then printf '[global]\nno-index = true\n' >>/etc/pip.conf; fi \
 && /opt/pip/bin/pip install --no-compile -r /needed.txt \
 && cd /opt/venv/lib/python3*/site-packages \
 && find scipy matplotlib -type d -name tests -prune -exec rm -r {} + \
 && python3 -m compileall -qq -j 0 .

# The core is compiled here, by ziglang if the base has no C compiler. Only the wheel leaves this stage.
FROM libraries AS wheel
# Into a new folder, since Docker's classic builder fails after a COPY that changes nothing.
COPY compose/wheels /all-wheels
COPY --from=source / /source
RUN chmod -R a+rX /source && PIP_FIND_LINKS=/all-wheels /opt/pip/bin/pip wheel --no-deps --wheel-dir /built /source

FROM libraries AS package
# More packages: one that holds your own rule, or those that your --plugin file imports.
ARG PACKAGES=
COPY --from=wheel /built /built
# They are resolved together with fadenum, in the libraries' own place, so that another version replaces ours.
RUN if [ -n "$PACKAGES" ]; then /opt/pip/bin/pip install /built/*.whl $PACKAGES && /opt/pip/bin/pip uninstall --yes fadenum; fi \
 && /opt/pip/bin/pip install --no-deps --prefix /package --no-warn-script-location /built/*.whl

FROM ${BASE_IMAGE}
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp LANG=C.UTF-8 PYTHONUNBUFFERED=1
WORKDIR /work
USER 10001:10001
ENTRYPOINT ["fadenum"]
COPY --from=package /opt/venv /opt/venv
COPY --from=package /package /opt/venv
