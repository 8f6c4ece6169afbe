# RECORDINGS names the site's folder of recordings, which user 65532 must be able to read. No port is opened.
name: capmatch-site

services:
  site:
    image: ${CAPMATCH_IMAGE:-capmatch:0.1.0}
    entrypoint: [capmatch-client]
    command: [run, --state, /state/site, --data, /data]
    environment:
      CAPMATCH_LOG_FORMAT: json
      HTTPS_PROXY:
    volumes:
      - state:/state
      - ${RECORDINGS:?name the folder of recordings}:/data:ro
    # Unlike on-failure, this also outlasts a reboot. Take the service down when the study has finished.
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  state:
