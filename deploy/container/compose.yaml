# A gateway with two simulated drives, Mosquitto, Prometheus and Grafana.
#   echo GRAFANA_PASSWORD=choose-one >.env
#   docker compose up --build
# Every port is published on loopback only.
name: drivegate

x-drivegate: &drivegate
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  gateway:
    <<: *drivegate
    # OPC UA's certificate names the host, so the name must outlast the container.
    hostname: gateway
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:9840:9840"]
    volumes:
      # A folder, because a mounted file would not follow an editor that replaces it.
      - ./config:/etc/drivegate:ro
      - gateway:/var/lib/drivegate
    # For a real line:
    # devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    depends_on: [mosquitto]

  # Stands in for a serial device server. Remove it once you have real drives.
  simulator:
    <<: *drivegate
    command: [simulate, st-servo-ntl, --address, 1-2, --baud, "115200", --framing, 8N1, --work, --tcp, "0.0.0.0:4001"]
    healthcheck:
      disable: true

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the user admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/drivegate.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/drivegate.yaml:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  gateway:
  grafana:
  mosquitto:
  prometheus:
