//! The cost of checking a document against a schema, as the server does for a post.

use std::{path::Path, time::Duration};

use isbm_client::Content;
use isbm_validator::Schema;

use crate::{Outcome, mean_seconds};

pub async fn check(schema: &Path, document: String) -> Outcome<f64> {
    let (schema, content) = (Schema::load(schema)?, Content::xml(document));
    mean_seconds(Duration::from_secs(1), async || {
        Ok(schema.check(&content, 256, Box::new(|| true)).map_err(|why| format!("{why:?}"))?)
    })
    .await
}
