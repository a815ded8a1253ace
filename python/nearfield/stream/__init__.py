"""From samples to fixes, with no GNU Radio: the Pipeline, and the stages that the blocks share."""
