# From the repository's root: docker build -f deploy/container/Dockerfile -t drivegate .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package drivegate \
 && python3 -B deploy/licences/notices.py >THIRD-PARTY-NOTICES

FROM debian:bookworm-slim
# Debian withdraws a package's old versions, so they cannot be pinned.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates curl \
 && rm -rf /var/lib/apt/lists/* \
 && groupadd --gid 10001 drivegate \
 && useradd --uid 10001 --gid 10001 --groups dialout --no-create-home --shell /usr/sbin/nologin drivegate \
 && install -d -o drivegate -g drivegate -m 750 /var/lib/drivegate
COPY --from=build /source/target/release/drivegate /usr/bin/drivegate
COPY --from=build /source/LICENSE-APACHE /source/LICENSE-MIT /source/THIRD-PARTY-NOTICES /usr/share/doc/drivegate/

# A number, so that Kubernetes can tell that it is not root.
USER 10001
ENV DRIVEGATE_DATA_DIR=/var/lib/drivegate
VOLUME /var/lib/drivegate
EXPOSE 4840 9840
# With a certificate in [http], the port speaks only TLS.
HEALTHCHECK CMD ["sh", "-c", "for scheme in http https; do curl --fail --silent --insecure --noproxy '*' $scheme://127.0.0.1:9840/healthz && exit; done; exit 1"]
ENTRYPOINT ["drivegate"]
CMD ["run", "-c", "/etc/drivegate/drivegate.toml"]
