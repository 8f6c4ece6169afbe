# LABELLED names the folder of labelled recordings, which user 65532 must be able to read.
name: capmatch-coordinator

services:
  coordinator:
    image: ${CAPMATCH_IMAGE:-capmatch:0.1.0}
    command: [serve, /state/study]
    environment:
      CAPMATCH_LOG_FORMAT: json
      CAPMATCH_DASHBOARD: 0.0.0.0:9464
      CAPMATCH_DASHBOARD_PASSWORD_FILE: /run/secrets/dashboard-password
    ports:
      - 7443:7443/tcp
      - 7443:7443/udp
      - 127.0.0.1:9464:9464/tcp
    volumes:
      - state:/state
      - ${LABELLED:?name the folder of labelled recordings}:/data:ro
    secrets: [dashboard-password]
    # Unlike on-failure, this also outlasts a reboot. Take the service down when the study has finished.
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

secrets:
  dashboard-password:
    file: ${DASHBOARD_PASSWORD_FILE:?name a file with the dashboard password}

volumes:
  state:
