# Source this before starting ranks on one machine: they may outnumber its cores, and CI runs as root.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYVISTA_OFF_SCREEN=true MPLBACKEND=Agg
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_btl="${OMPI_MCA_btl:-self,sm}"
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
# A rank that waits must give up its core to the one that it waits for.
export MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=64 OMPI_MCA_mpi_yield_when_idle=1
