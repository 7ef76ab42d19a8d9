"""Programs that print what those of SGE, PBS Pro or Torque print. qsub runs its job at once.

Called as: stand_in_scheduler.py KIND FOLDER PROGRAM ARGUMENTS. Files in FOLDER order the faults:
`down` stops the server, `full` allows one job, and `NAME.fate` holds what becomes of the job NAME.
"""

import os
import subprocess
import sys
from pathlib import Path

kind, folder, program, *arguments = sys.argv[1:]
folder, is_sge = Path(folder), kind == "SGE"
SGE_JOB = """    <job_list state="pending">
      <JB_job_number>{}</JB_job_number>
      <JAT_prio>0.55500</JAT_prio>
      <JB_name>job</JB_name>
      <state>{}</state>
      <slots>1</slots>
    </job_list>
"""
SGE_LIST = """<?xml version='1.0'?>
<job_info>
  <queue_info>
  </queue_info>
  <job_info>
{}  </job_info>
</job_info>"""
PBS_JOB = "Job Id: {}.server.example\n    Job_Name = job\n    job_state = {}\n    queue = workq\n"
PBS_STATES = {"wait": "Q", "stick": "H\n    comment = job held, too many failed attempts to run", "end": "C"}


def fates():
    return {path.stem: path.read_text() for path in folder.glob("*.job")}


def qsub():
    order = folder / f"{arguments[arguments.index('-N') + 1].split('_')[0]}.fate"
    fate, number = order.read_text() if order.exists() else "run", str(len(fates()) + 1)
    if fate == "refuse":
        sys.exit('Unable to run job: unknown resource "mem_free".' if is_sge else "qsub: Unknown queue")
    if (folder / "full").exists() and "wait" in fates().values():
        sys.exit(
            "Unable to run job: job rejected: only 1 jobs are allowed per user (current job count: 1)"
            if is_sge
            else "qsub: would exceed queue generic's per-user limit"
        )
    (folder / f"{number}.job").write_text(fate if fate in ("wait", "stick") else "end")
    (folder / f"{number}.script").write_text(Path(arguments[-1]).read_text())
    if fate.startswith("run"):
        variables = os.environ | {"JOB_ID": number, "PBS_JOBID": f"{number}.server"}
        subprocess.run(["sh", arguments[-1]], env=variables, cwd=folder, capture_output=True)
    if fate.endswith("unheard"):  # the job was taken, and the reply was lost
        order.unlink()
        sys.exit("error: failed receiving gdi request" if is_sge else "qsub: End of File")
    print(f'Your job {number} ("job") has been submitted' if is_sge else f"{number}.server")


def qstat():
    if is_sge:
        states = {number: {"wait": "qw", "stick": "Eqw"}.get(fate) for number, fate in fates().items()}
        return print(SGE_LIST.format("".join(SGE_JOB.format(*job) for job in states.items() if job[1])))
    code = 0
    for job in arguments[1:]:
        number = job.partition(".")[0]
        if fates()[number] != "end" or kind == "Torque":
            print(PBS_JOB.format(number, PBS_STATES[fates()[number]]))
        elif int(number) % 2:  # with or without a history of jobs
            code = 35
            print(
                f"qstat: {job} Job has finished, use -x or -H to obtain historical job information",
                file=sys.stderr,
            )
        else:
            code = 153
            print(f"qstat: Unknown Job Id {job}", file=sys.stderr)
    sys.exit(code)


def qdel():
    for job in arguments:
        (folder / f"{job.partition('.')[0]}.job").write_text("end")


def qselect():
    if arguments != ["-pe", "shared"]:
        sys.exit("no queues remaining after -pe queue selection")
    print("all.q@node")


if (folder / "down").exists():
    sys.exit(
        "error: commlib error: got select error (Connection refused)\n"
        'error: unable to send message to qmaster using port 6444 on host "master": got send error'
        if is_sge
        else f"Connection refused\n{program}: cannot connect to server server (errno=111)"
    )
{"qsub": qsub, "qstat": qstat, "qdel": qdel, "qselect": qselect}[program]()
