"""The audit, which checks what a run folder claims."""
