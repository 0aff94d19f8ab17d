# From the top of the checkout:
#   docker build --platform linux/amd64 -f docker/Dockerfile -t pdeinv .
#   docker run --rm -it --user "$(id -u):$(id -g)" -v "$PWD:/data" pdeinv
FROM debian:trixie-20260406-slim

COPY docker/setup.sh /opt/pdeinv/docker/
RUN sh /opt/pdeinv/docker/setup.sh system
COPY . /opt/pdeinv
RUN sh /opt/pdeinv/docker/setup.sh python

# Under --user there may be no home folder for compiled forms and matplotlib's fonts.
ENV PATH=/opt/venv/bin:$PATH \
    LANG=C.UTF-8 \
    XDG_CACHE_HOME=/tmp/cache \
    MPLCONFIGDIR=/tmp/cache/matplotlib
USER pdeinv
WORKDIR /data
CMD ["mpirun", "-n", "2", "python", "/opt/pdeinv/demos/darcy.py"]
