# A BIDS App. This file has not been built or run yet.
#   docker build -t preemacs .
#   docker run --rm -u "$(id -u)" -v /study:/bids:ro -v /results:/out preemacs /bids /out participant
FROM python:3.11-slim

RUN --mount=target=/source pip install --no-cache-dir "/source[dicom]"

# Compiled kernels, fonts and atlases are cached under HOME, which any user must be able to write to.
ENV HOME=/tmp
ENTRYPOINT ["preemacs", "bids"]
