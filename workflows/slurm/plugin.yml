# Makes each step a Slurm job: fpca-bids ... --use-plugin plugin.yml --omp-nthreads 1
# The command must stay alive, outside any container, on a machine that has sbatch.
plugin: SLURM
plugin_args:
  # Each step gets this. Add your --partition and --account.
  sbatch_args: --cpus-per-task=1 --mem=4G --time=0:30:00
  max_jobs: 50
