//! The `[[schema]]` tables of the config: loading their files, and making the broker's rules of them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use isbm_broker::{OnInvalid, Schema, SchemaRule};

use crate::{Config, Error};

/// A file that several tables name is loaded once.
pub(crate) fn load(config: &Config) -> Result<Vec<Arc<SchemaRule>>, Error> {
    let (mut loaded, mut rules) = (HashMap::<PathBuf, Arc<dyn Schema>>::new(), Vec::new());
    for (entry, number) in config.keys.schema.iter().zip(1..) {
        let error = |key: &str, problem: &str| config.error(&format!("schema[{number}].{key}"), problem);
        if entry.file.is_none() && entry.response_file.is_none() {
            return Err(error("file", "it is missing; name an XML Schema or a JSON Schema"));
        }
        if entry.topics.as_ref().is_some_and(Vec::is_empty) {
            return Err(error(
                "topics",
                "it would match nothing; list some, or leave it out for every topic",
            ));
        }
        if entry.on_invalid == OnInvalid::Report && config.keys.error_channel.is_none() {
            return Err(error("on_invalid", "there is nowhere to report to; set `error_channel`"));
        }
        let mut schema = |key: &str, file: &Option<PathBuf>| {
            let Some(path) = file.as_deref().map(|file| config.path(file)) else { return Ok(None) };
            if !loaded.contains_key(&path) {
                let schema =
                    load_file(&path, config.keys.limits.nesting).map_err(|cause| error(key, &cause))?;
                loaded.insert(path.clone(), schema);
            }
            Ok::<_, Error>(loaded.get(&path).cloned())
        };
        rules.push(Arc::new(SchemaRule {
            channel_prefix: entry.channel.clone(),
            topics: entry.topics.clone(),
            schema: schema("file", &entry.file)?,
            response_schema: schema("response_file", &entry.response_file)?,
            on_invalid: entry.on_invalid,
        }));
    }
    Ok(rules)
}

#[cfg(not(feature = "schemas"))]
fn load_file(_: &Path, _: usize) -> Result<Arc<dyn Schema>, String> {
    Err("this build lacks the Cargo feature \"schemas\" of isbm-server".to_owned())
}

#[cfg(feature = "schemas")]
fn load_file(path: &Path, max_depth: usize) -> Result<Arc<dyn Schema>, String> {
    use isbm_broker::SchemaCheck;
    use isbm_model::Content;
    use isbm_validator::{Checkpoint, Rejection};

    struct Loaded {
        /// The file's name without its folder, which is no business of callers.
        name: String,
        schema: isbm_validator::Schema,
        max_depth: usize,
    }

    impl Schema for Loaded {
        fn name(&self) -> &str {
            &self.name
        }

        fn memory_for(&self, content: &Content) -> usize {
            self.schema.memory_for(content)
        }

        fn check(&self, content: &Content, go_on: Checkpoint) -> SchemaCheck {
            match self.schema.check(content, self.max_depth, go_on) {
                Ok(()) => SchemaCheck::Valid,
                Err(Rejection::Invalid(found)) => {
                    SchemaCheck::Invalid { in_full: found.to_string(), summary: found.summary }
                }
                Err(Rejection::Stopped) => SchemaCheck::Stopped,
            }
        }
    }

    let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Arc::new(Loaded { name, schema: isbm_validator::Schema::load(path)?, max_depth }))
}
