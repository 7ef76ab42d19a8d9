"""The sentences of the methods paragraph, which format 1 did not store."""

from contextlib import suppress

from PREEMACS.migration.lost_records import UNKNOWN_METHOD
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.outputs.record import Record
from PREEMACS.workflow.job import PipelineJob

# For each stage, the last method that today's sentence does not describe, and the words for that method.
EARLIER_WORDS = {
    "preprocess": (2, "N4 (Tustison et al., 2010)"),
    "register": (2, "with ANTs SyN (Avants et al., 2008)"),
    "spheres": (1, "folding"),
}


def add_sentences(record: Record, animal: OutputPaths) -> None:
    for name, stage in (job := PipelineJob(animal)).stages().items():
        if entry := record.stages.get(name):
            last, words = EARLIER_WORDS.get(name, (0, ""))
            with suppress(Exception):  # a file may be damaged. The page asks again once that is mended.
                entry.sentence = stage.sentence(job)
                if entry.sentence and UNKNOWN_METHOD < entry.method <= last:
                    entry.sentence = stage.sentence(job, words)  # type: ignore[call-arg]
