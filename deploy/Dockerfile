# From the repository's root: docker build --file deploy/Dockerfile --tag quietward .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/quietward \
 && /opt/quietward/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/quietward /opt/quietward
RUN useradd --system --uid 10001 --home-dir /data quietward \
 && install --directory --owner quietward --mode 700 /data /var/cache/quietward
USER 10001
WORKDIR /data
ENV PATH=/opt/quietward/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/quietward \
    QUIETWARD_HOST=0.0.0.0 \
    QUIETWARD_DATA_DIR=/data
# The kernels are compiled for this machine's processor. On another model, the first start compiles them again.
RUN python -c "from service import settings; from service.engine.core import compile_kernels; compile_kernels(settings.load().site)"
VOLUME /data
EXPOSE 8000
# Not /readyz: a replica without its store still rings alarms, and must be left running.
HEALTHCHECK --interval=10s --timeout=5s --start-period=90s \
    CMD ["python", "-m", "service.process.health_check"]
ENTRYPOINT ["quietward"]
CMD ["serve"]
