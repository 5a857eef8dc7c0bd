# The command prints its own completions, so they always match it.
eval "$(isbm completions bash)"
