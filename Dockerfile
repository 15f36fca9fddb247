# The full image has a C compiler, which mat-io needs on ARM, where it has no wheel.
FROM python:3.11 AS build

WORKDIR /source
COPY pyproject.toml requirements.txt README.md ./
COPY solver solver
COPY worker worker
COPY service service
RUN python -m venv /opt/autofocus \
    && /opt/autofocus/bin/pip install --no-cache-dir --constraint requirements.txt '.[cphd,segy]'

FROM python:3.11-slim

COPY --from=build /opt/autofocus /opt/autofocus
RUN useradd --uid 10001 --create-home autofocus \
    && install -d -o autofocus -m 700 /data /cache

USER autofocus
WORKDIR /data
ENV PATH=/opt/autofocus/bin:$PATH AUTOFOCUS_DATA_DIR=/data NUMBA_CACHE_DIR=/cache
EXPOSE 8000
CMD ["autofocus", "serve", "--host", "0.0.0.0"]
