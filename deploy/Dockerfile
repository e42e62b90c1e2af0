# Build with deploy/image.sh, which compiles the binary and lays out the
# context. Nothing is pulled.
FROM scratch

ARG VERSION
LABEL org.opencontainers.image.title="DSM" \
      org.opencontainers.image.version="$VERSION" \
      org.opencontainers.image.source="https://github.com/dsm-cluster/dsm" \
      org.opencontainers.image.licenses="Apache-2.0"

COPY ca-certificates.crt /etc/ssl/certs/
# A new volume takes its owner from this directory.
COPY --chown=65532:65532 data /var/lib/dsm
COPY dsm /usr/local/bin/

USER 65532:65532
VOLUME /var/lib/dsm
EXPOSE 7400 7401 7402 7402/udp 7403
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["dsm", "health"]
ENTRYPOINT ["dsm"]
CMD ["server", "--config", "/etc/dsm/dsm.yaml"]
