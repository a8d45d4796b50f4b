# From the top of the checkout:
#   docker build -f docker/Dockerfile -t dolfinx-bounds .
#   mkdir -p build/results
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/build/results:/results" dolfinx-bounds
# For the upstream image, build with --build-arg BASE=dolfinx/dolfinx:v0.11.0
ARG BASE=debian:13
FROM ${BASE}

WORKDIR /opt/dolfinx_bounds
COPY docker/install.sh docker/
RUN docker/install.sh system

COPY pyproject.toml README.md LICENSE ./
COPY dolfinx_bounds dolfinx_bounds
RUN docker/install.sh python .
COPY demos demos
COPY docker/run-demos.sh docker/

ENV PATH=/opt/venv/bin:$PATH
USER demo
WORKDIR /results
VOLUME /results
ENTRYPOINT ["/opt/dolfinx_bounds/docker/run-demos.sh"]
