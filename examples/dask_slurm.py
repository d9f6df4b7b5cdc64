"""Restore scans/ on Dask workers that SLURM runs. It needs dask-jobqueue.

Workers retire before the time limit, and `adapt` replaces them.
"""

import subprocess

from dask_jobqueue import SLURMCluster

scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
workers = "--lifetime 50m --lifetime-stagger 4m --no-dashboard --dashboard-address 127.0.0.1:0"
job = {"cores": 8, "processes": 8, "memory": "16GB", "walltime": "01:00:00"}
with SLURMCluster(**job, scheduler_options=scheduler, worker_extra_args=workers.split()) as cluster:
    cluster.adapt(minimum_jobs=4, maximum_jobs=4)
    command = ["usrecon", "deconv", "scans/", "-o", "out"]
    subprocess.run([*command, "--scheduler", cluster.scheduler_address], check=True)
