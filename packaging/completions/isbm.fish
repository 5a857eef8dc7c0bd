# The command prints its own completions, so they always match it.
isbm completions fish | source
