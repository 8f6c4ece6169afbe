# Comes before the manual's own lines: the real programs, with training cut to a few steps.
set -euxo pipefail
PATH=$BINARIES:$PATH
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

capmatch() {
  case " $* " in
    *" --method capmatch-paper "*) command capmatch "$@" --set effort=0.001 ;;
    " demo "* | " simulate "* | " train "* | " leak "*)
      command capmatch "$@" --set warm_steps=2 --set teacher_steps=1 --set local_steps=1 --set rounds=1 ;;
    " sweep simulations/"*) command capmatch "$@" --list ;;
    " init "*)
      command capmatch "$@"
      sed -i -E 's/^(rounds|[a-z]+_steps) = .*/\1 = 1/; s/^gather = .*/gather = "100ms"/' "$2/study.toml" ;;
    *) command capmatch "$@" ;;
  esac
}

# For a command that runs until it is stopped.
keeps_running() {
  timeout 1 capmatch "$@" && return 1
  [ $? = 124 ]
}

serve_again() {
  sed -i 's/^rounds = 1/rounds = 2/' study/study.toml
  "$BINARIES/capmatch" serve study &
}

# What the pages take their reader to have.
prepare() {
  mkdir -p capmatch/data
  cp uci-har.zip capmatch/data
  sha256sum uci-har.zip >capmatch/data/uci-har.zip.sha256
  capmatch train --data study --out earlier
  cp earlier/model.safetensors .
  sed -i 's/,[a-z]*$//' ada/tuesday.csv
  cp ada/tuesday.csv today.csv
  sed '1s/$/,gyro_x,gyro_y,gyro_z/; 1!s/$/,0.1,0.2,0.3/' today.csv >walk.csv
}
