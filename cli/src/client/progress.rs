//! The progress bar of the commands that post many messages.

use indicatif::{ProgressBar, ProgressStyle};

/// It is drawn only where standard error is a terminal. Without a `total` it is a spinner.
pub fn posting_bar(total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{wide_bar} {human_pos}/{human_len} posted, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} posted"),
    };
    ProgressStyle::with_template(template).into_iter().fold(bar, ProgressBar::with_style)
}
