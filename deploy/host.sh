#!/usr/bin/env bash
# The host's side of a deployment: run [ARGUMENTS OF airfl run] | keys [HOST...] | compose ARGUMENT...
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { echo "Error: $*" >&2; exit 2; }

if docker compose version >/dev/null 2>&1; then
    compose=(docker compose)
else
    command -v docker-compose >/dev/null || fail "this needs Docker with Compose."
    compose=(docker-compose)
fi
compose+=(-f docker-compose.yml)
[[ ${AIRFL_SECURE:-0} == 0 ]] || compose+=(-f docker-compose.secure.yml)

# Compose takes a bare name for a volume, and makes a missing folder as root.
for name in AIRFL_DATA_DIR AIRFL_FILES; do
    [[ ${!name:-} ]] || continue
    folder=${!name/#\~/$HOME}
    [[ -d $folder ]] || fail "$name is $folder, which is not a folder."
    export "$name=$(cd "$folder" && pwd)"
done
[[ ${AIRFL_NODES:-4} =~ ^[1-9][0-9]*$ ]] || fail "AIRFL_NODES must be a whole number above 0."

# The containers run as you, so that the results are yours. For root they run as nobody special.
me=$(id -u):$(id -g)
if [[ $me == 0:* ]]; then export AIRFL_USER=65532:65532; else export AIRFL_USER=$me; fi
export COMPOSE_PROJECT_NAME=${COMPOSE_PROJECT_NAME:-airfl-$$}

lend() { # Sets the variable $1 to a folder, by default $2, that the containers can write to.
    local folder=${!1:-$2}
    mkdir -p "${folder/#\~/$HOME}"
    export "$1=$(cd "${folder/#\~/$HOME}" && pwd)"
    [[ $me != 0:* ]] || chown -hR --from="$me" "$AIRFL_USER" "${!1}"
}

clean_up() {
    trap '' INT TERM
    "${compose[@]}" down --volumes --remove-orphans --timeout 2 >/dev/null 2>&1 ||
        echo "Warning: the containers of $COMPOSE_PROJECT_NAME could not be removed." >&2
    [[ $me != 0:* ]] || chown -hR --from="$AIRFL_USER" "$me" "$AIRFL_RUNS"
}

case ${1:-} in
    run)
        if [[ ${AIRFL_SECURE:-0} != 0 ]]; then
            [[ -e ${AIRFL_KEYS:-keys}/public/ca.pem ]] || fail "there are no keys. Run \`make keys\`."
            lend AIRFL_KEYS keys
        fi
        "${compose[@]}" build
        lend AIRFL_RUNS runs
        trap clean_up EXIT
        trap 'exit 130' INT TERM
        echo "In the containers, /app/runs is $AIRFL_RUNS."
        "${compose[@]}" run --rm -T submit "${@:2}" </dev/null &
        wait $!
        ;;
    keys)
        "${compose[@]}" build
        lend AIRFL_KEYS keys
        docker run --rm --network none --user "$AIRFL_USER" --env AIRFL_NODES \
            --volume "$AIRFL_KEYS:/keys" "${AIRFL_IMAGE:-airfl}" "$@"
        ;;
    compose) exec "${compose[@]}" "${@:2}" ;;
    *) fail "give run, keys or compose." ;;
esac
