# From the top of the checkout: docker build -f docker/Dockerfile -t mellg .
# BASE is a Debian or Ubuntu image whose python3 is 3.14 or later.
ARG BASE=debian:forky-slim

FROM ${BASE} AS system
# The compiler and the headers stay, because new forms are compiled at run time.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
        libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
        libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

FROM system AS environment
COPY . /source
# Wheels in docker/wheels, if there is such a folder, replace the package index.
RUN python3 -m venv /opt/mellg \
    && if [ -d /source/docker/wheels ]; then \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/docker/wheels; fi \
    && /opt/mellg/bin/pip install --quiet --no-cache-dir \
        --constraint /source/requirements.lock /source

FROM system
COPY --from=environment /opt/mellg /opt/mellg
# Under Slurm's variables, mpirun would start its ranks through an srun that is not in the image.
ENV PATH=/opt/mellg/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    MELLG_CACHE=/var/cache/mellg \
    HYDRA_LAUNCHER=fork
# Ubuntu's images already have a user 1000.
RUN useradd --create-home --non-unique --uid 1000 mellg \
    && install -d -o mellg -m 777 /work "$MELLG_CACHE"
USER mellg
WORKDIR /work
# Open to all, so that `docker run --user` can use and extend the compiled forms too.
RUN python -m mellg.studies.warm && chmod -R a+rwX "$MELLG_CACHE"
CMD ["mellg", "--help"]
