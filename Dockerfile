# Any image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim-bookworm

# The libraries change seldom, so they have a stage and a layer of their own.
FROM ${BASE_IMAGE} AS libraries
COPY requirements/run.txt /source/run.txt
# The optional secret is a CA bundle, for sites whose proxy signs its own certificates.
# Bytecode that ignores time stamps stays valid when the image is converted to a SIF.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/fpca-bids \
    && /opt/fpca-bids/bin/pip install --quiet --no-cache-dir --no-compile --no-deps \
        --requirement /source/run.txt \
    && python3 -m compileall -qq -j 0 --invalidation-mode unchecked-hash /opt/fpca-bids/lib

FROM libraries AS application
# "skip" leaves the TemplateFlow cache empty.
ARG TEMPLATES=download
COPY . /source
# Python's -I keeps out the host's PYTHONPATH, PYTHONHOME and user site.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then \
        export PIP_CERT=/run/secrets/ca SSL_CERT_FILE=/run/secrets/ca; \
    fi \
    && /opt/fpca-bids/bin/pip install --quiet --no-cache-dir --no-compile --no-deps \
        --prefix /staged/fpca-bids /source \
    && python3 -m compileall -q --invalidation-mode unchecked-hash -s /staged -p /opt /staged/fpca-bids/lib \
    && sed -i '1s/$/ -I/' /staged/fpca-bids/bin/* \
    && cp -R /staged/fpca-bids /opt \
    && /opt/fpca-bids/bin/pip check \
    && mkdir /staged/templateflow \
    && if [ "${TEMPLATES}" != skip ]; then \
        /opt/fpca-bids/bin/fpca-bids-templates --cache /staged/templateflow; \
    fi \
    && chmod -R a+rX /staged

FROM ${BASE_IMAGE}
# The slim Python images leave out the standard library's bytecode.
RUN python3 -c "import compileall, sysconfig; compileall.compile_dir(sysconfig.get_path('stdlib'), quiet=2)"
COPY --from=libraries /opt/fpca-bids /opt/fpca-bids
COPY --from=application /staged /opt

# Apptainer mounts the user's home. Matplotlib must not find its settings or fonts there.
ENV PATH=/opt/fpca-bids/bin:${PATH} \
    TEMPLATEFLOW_HOME=/opt/templateflow \
    MPLCONFIGDIR=/nonexistent/matplotlib \
    MPLBACKEND=agg \
    LANG=C.UTF-8

ARG REVISION=unknown
LABEL org.opencontainers.image.title="fpca-bids" \
    org.opencontainers.image.description="A BIDS App that finds the patterns in fMRI and PET data without a model of the response" \
    org.opencontainers.image.version="0.2.0" \
    org.opencontainers.image.revision="${REVISION}" \
    org.opencontainers.image.licenses="Apache-2.0"

ENTRYPOINT ["/opt/fpca-bids/bin/fpca-bids"]
