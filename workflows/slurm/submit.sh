#!/usr/bin/env bash
# Submits fpca-bids to Slurm. The jobs run this same file, so it can be copied anywhere.
set -euo pipefail
shopt -s nullglob inherit_errexit

usage() {
  cat <<'END'
usage: submit.sh [SCRIPT OPTIONS] BIDS_DIR OUTPUT_DIR [OPTIONS] [-- GROUP OPTIONS]

Submits an array task per unfinished participant, and a group job that waits for them.
OPTIONS go to fpca-bids at both levels, and GROUP OPTIONS at the group level only.

script options:
  --image FILE.sif       run through Apptainer or Singularity (default: fpca-bids on PATH)
  --bind FOLDER[:DEST]   one more folder for the image to see, as in Apptainer; may be repeated
  --sbatch OPTION        for all jobs, such as --sbatch --partition=short; may be repeated
  --group-sbatch OPTION  for the group job only; may be repeated
  --max-running N        most tasks of an array to run at once
  --force                redo finished participants too
  --group-anyway         run the group job even if some participants fail
  --no-group             submit no group job
END
}

fail() {
  echo "Error: $2" >&2
  exit "$1"
}

read_script_options() {
  image='' throttle='' force='' dependency=afterok group=yes
  local binds
  folders=() group_sbatch=()
  # Later options override these.
  sbatch_options=(--ntasks=1 --cpus-per-task=2 --time=1:00:00)
  while [[ ${1-} == -* ]]; do
    case $1 in
      --image | --bind | --sbatch | --group-sbatch | --max-running)
        (($# > 1)) || fail 2 "$1 needs a value."
        case $1 in
          --image) image=$2 ;;
          --bind) IFS=, read -ra binds <<<"$2" && folders+=("${binds[@]}") ;;
          --sbatch) sbatch_options+=("$2") ;;
          --group-sbatch) group_sbatch+=("$2") ;;
          --max-running) throttle=%$2 ;;
        esac
        shift
        ;;
      --force) force=yes ;;
      --group-anyway) dependency=afterany ;;
      --no-group) group='' ;;
      -h | --help) usage && exit ;;
      *) fail 2 "$1 is not a script option. Options of fpca-bids follow OUTPUT_DIR." ;;
    esac
    shift
  done
  [[ $# -ge 2 && $2 != -* ]] || fail 2 "Give BIDS_DIR and OUTPUT_DIR. See submit.sh --help."
  [[ -d $1 ]] || fail 66 "There is no folder $1."
  [[ ${3--} == -* ]] || fail 2 "'$3' is not an option. The script runs both levels."
  bids_dir=$(realpath -- "$1") output_dir=$(realpath -m -- "$2")
  logs=$output_dir/logs/slurm
  read_app_options "${@:3}"
}

# Takes --participant-label out of the options, since each task gets its own.
read_app_options() {
  options=() group_options=() labels=() images_dir=$bids_dir work_dir=''
  local flag='' value
  while (($#)) && [[ $1 != -- ]]; do
    value=$1
    if [[ $1 == -* ]]; then
      flag=${1%%=*} flag=${flag//_/-} value=''
      [[ $1 != *=* ]] || value=${1#*=}
    fi
    case ${value:+$flag} in
      --participant-label) labels+=("${value#sub-}") ;;
      --derivatives | -d) images_dir=$value ;;
      --work-dir | -w) work_dir=$value ;;
    esac
    [[ $flag == --participant-label ]] || options+=("$1")
    shift
  done
  group_options=("${@:2}")
}

# Prints the files and folders that these options name.
named_paths() {
  local word
  for word in "$@"; do
    [[ $word != -* ]] || word=${word#*=}
    [[ ! -e $word ]] || realpath --no-symlinks -- "$word"
  done
}

# Adds the --bind options and the TemplateFlow cache to `app`.
bind_folders() {
  local bind source cache=${TEMPLATEFLOW_HOME-}
  for bind in "${folders[@]}"; do
    source=${bind%%:*}
    [[ -e $source ]] || fail 66 "There is no folder $source for --bind."
    app+=(--bind "$(realpath --no-symlinks -- "$source")${bind#"$source"}")
    # A cache that is bound over the image's own wins over the host's variable.
    [[ $bind: != *:/opt/templateflow[:/]* ]] || cache=''
  done
  # An empty cache would only hide the one in the image.
  if [[ -n $cache ]] && compgen -G "$cache/tpl-*" >/dev/null; then
    cache=$(realpath -- "$cache")
    check_bindable "$cache"
    app+=(--bind "$cache" --env "TEMPLATEFLOW_HOME=$cache")
  fi
}

check_bindable() {
  [[ $1 != *[,:]* ]] || fail 2 "An image cannot see $1, whose name has a comma or colon."
}

# Sets `app` to the words that start fpca-bids. An image sees each folder under its own name.
choose_app() {
  if [[ -z $image ]]; then
    command -v fpca-bids >/dev/null || fail 2 "fpca-bids is not on PATH. Activate it, or give --image."
    app=(fpca-bids)
    return
  fi
  [[ -e $image ]] || fail 66 "There is no image $image."
  local engine name path paths
  engine=$(command -v apptainer || command -v singularity) ||
    fail 2 "Neither apptainer nor singularity is on PATH. Load its module first."
  # "run" would pass the options through a shell once more.
  app=("$engine" exec --cleanenv)
  for name in SLURM_CPUS_PER_TASK SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU TMPDIR; do
    [[ -z ${!name-} ]] || app+=(--env "$name=${!name}")
  done
  mapfile -t paths < <(named_paths "${options[@]}" "${group_options[@]}" "${TMPDIR-}")
  # Events lie in the raw data set around a derivative.
  for path in "${bids_dir%%/derivatives/*}" "$output_dir" "$PWD" "${paths[@]}"; do
    [[ -d $path ]] || path=$(dirname -- "$path")
    check_bindable "$path"
    app+=(--bind "$path")
  done
  bind_folders
  app+=(--pwd "$PWD" "$image" fpca-bids)
}

list_files() {
  [[ ! -d $1 ]] || find -L "$1" -name '.*' -prune -o -type f -printf '%P %s %T@\n' | LC_ALL=C sort
}

# What was asked for: the release, the options, and the content of the files that they name.
describe_request() {
  local path
  "${app[@]}" --version
  printf '%q\n' "$bids_dir" "${options[@]}"
  named_paths "${options[@]}" | while IFS= read -r path; do
    [[ ! -f $path ]] || sha256sum <"$path"
  done
}

input_digest() {
  {
    echo "$request"
    list_files "${bids_dir%%/derivatives/*}/sub-$1"
    list_files "$bids_dir/sub-$1"
    list_files "$images_dir/sub-$1"
  } | sha256sum
}

output_digest() {
  list_files "$output_dir/sub-$1" | sha256sum
}

is_finished() {
  local marker=$logs/sub-$1.done
  [[ -f $marker && $(<"$marker") == "$(input_digest "$1") $(output_digest "$1")" ]]
}

participant_job() {
  local label=$1 inputs
  echo "sub-$label"
  request=$(describe_request)
  inputs=$(input_digest "$label")
  rm -f -- "$logs/sub-$label.done"
  "${app[@]}" "$bids_dir" "$output_dir" participant "${options[@]}" --participant-label "$label"
  echo "$inputs $(output_digest "$label")" >"$logs/sub-$label.done"
}

group_job() {
  ((${#labels[@]} == 0)) || options+=(--participant-label "${labels[@]}")
  exec "${app[@]}" "$bids_dir" "$output_dir" group "${options[@]}" "${group_options[@]}"
}

# Sets `unfinished` to the labels that need a task.
find_unfinished() {
  local folder label
  if ((${#labels[@]} == 0)); then
    for folder in "$images_dir"/sub-*/; do
      folder=${folder%/}
      labels+=("${folder##*/sub-}")
    done
  fi
  ((${#labels[@]})) || fail 66 "There are no sub-* folders in $images_dir."
  request=$(describe_request)
  unfinished=()
  for label in "${labels[@]}"; do
    [[ -d $images_dir/sub-$label ]] || fail 66 "There is no folder sub-$label in $images_dir."
    if [[ -n $force ]] || ! is_finished "$label"; then unfinished+=("$label"); fi
  done
  echo "$((${#labels[@]} - ${#unfinished[@]})) of ${#labels[@]} participants are finished."
}

# Sets `job_options` to these sbatch options with one request for memory: the last, or else 8 GB.
# sbatch refuses any two of --mem, --mem-per-cpu and --mem-per-gpu.
choose_job_options() {
  local memory=(--mem=8G)
  [[ -z ${SBATCH_MEM_PER_NODE-}${SBATCH_MEM_PER_CPU-}${SBATCH_MEM_PER_GPU-} ]] || memory=()
  job_options=()
  while (($#)); do
    case $1 in
      --mem | --mem-per-[cg]pu) memory=("$1=${2-}") && shift $(($# > 1)) ;;
      --mem[=\ ]* | --mem-per-[cg]pu[=\ ]*) memory=("${1/ /=}") ;;
      *) job_options+=("$1") ;;
    esac
    shift
  done
  job_options+=("${memory[@]}")
}

# Prints the job's number. Arguments: its name, its log's name, sbatch options, the command.
submit_job() {
  local job
  # Submitted from inside an allocation, the job would inherit that one's memory limit.
  unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU SLURM_MEM_PER_GPU
  job=$(sbatch --parsable --export=ALL --chdir="$PWD" --job-name="$1" \
    --output="${logs//%/%%}/$2.log" "${job_options[@]}" "${@:3}")
  echo "${job%%;*}"
}

submit() {
  local limit first index job arrays='' part
  find_unfinished
  limit=$(scontrol show config | awk '$1 == "MaxArraySize" { print $3 }')
  limit=${limit:-1000}
  ((limit > 0)) || fail 2 "This cluster allows no job arrays."
  choose_job_options "${sbatch_options[@]}"
  for ((first = 0; first < ${#unfinished[@]}; first += limit)); do
    part=("${unfinished[@]:first:limit}")
    job=$(submit_job fpca-bids '%A_%a' --array="0-$((${#part[@]} - 1))$throttle" \
      "$0" --job "${part[*]}" "$@")
    arrays+=:$job
    for index in "${!part[@]}"; do echo "sub-${part[index]}: job ${job}_$index"; done
  done
  if [[ -n $group ]]; then
    [[ -z $arrays ]] || group_sbatch+=(--dependency="$dependency$arrays" --kill-on-invalid-dep=yes)
    choose_job_options "${sbatch_options[@]}" "${group_sbatch[@]}"
    job=$(submit_job fpca-bids-group 'group_%j' "$0" --group-job "$@")
    echo "group: job $job"
  fi
  echo "Logs: $logs"
}

prepare() {
  read_script_options "$@"
  mkdir -p -- "$logs" ${work_dir:+"$work_dir"}
  choose_app
}

case ${1-} in
  --job)
    read -ra tasks <<<"$2"
    prepare "${@:3}"
    participant_job "${tasks[SLURM_ARRAY_TASK_ID]}"
    ;;
  --group-job)
    prepare "${@:2}"
    group_job
    ;;
  *)
    command -v sbatch >/dev/null || [[ ${1-} == -h || ${1-} == --help ]] ||
      fail 2 "sbatch is not on PATH. Run this on the cluster's login node."
    prepare "$@"
    submit "$@"
    ;;
esac
