//! Applies a file in the OpenAPI Overlay format.
//!
//! A target is a JSONPath of names only: `$.a.b`, `$['a','b']` and `$.*`.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::File;
use crate::error::{Error, Result};

#[derive(Deserialize)]
struct Overlay {
    extends: Option<String>,
    actions: Vec<Action>,
}

#[derive(Deserialize)]
struct Action {
    target: String,
    #[serde(default)]
    update: Value,
    #[serde(default)]
    remove: bool,
}

/// The names that one step selects, or `None` for all.
type Step<'a> = Option<Vec<&'a str>>;

pub(super) fn apply(file: &File, documents: &mut [File]) -> Result<()> {
    let failed = |message: String| Error::in_file(&file.path, message);
    let overlay =
        Overlay::deserialize(&file.value).map_err(|error| failed(format!("it is no overlay: {error}")))?;
    let extended = overlay.extends.as_ref().map(|name| Path::new(name).file_name());
    for action in &overlay.actions {
        let target = &action.target;
        let steps = steps(target)
            .ok_or_else(|| failed(format!("the target `{target}` may hold only names and `*`")))?;
        let documents =
            documents.iter_mut().filter(|d| extended.is_none_or(|name| d.path.file_name() == name));
        if documents.map(|document| act(&mut document.value, &steps, action)).sum::<usize>() == 0 {
            return Err(failed(format!("the target `{target}` selects nothing in the files given")));
        }
    }
    Ok(())
}

fn steps(target: &str) -> Option<Vec<Step<'_>>> {
    let (mut rest, mut steps) = (target.trim().strip_prefix('$')?, Vec::new());
    while !rest.is_empty() {
        let (step, after) = match rest.strip_prefix('.') {
            Some(dotted) => dotted.split_at(dotted.find(['.', '[']).unwrap_or(dotted.len())),
            None => rest.strip_prefix('[')?.split_once(']')?,
        };
        steps.push(match step.trim() {
            "" => return None,
            "*" => None,
            _ if rest.starts_with('.') => Some(vec![step]),
            names => {
                let unquoted =
                    names.split(',').map(|n| n.trim().strip_prefix(['\'', '"'])?.strip_suffix(['\'', '"']));
                Some(unquoted.collect::<Option<_>>()?)
            }
        });
        rest = after;
    }
    Some(steps)
}

/// Gives how many values were selected.
fn act(value: &mut Value, steps: &[Step<'_>], action: &Action) -> usize {
    let Some((step, rest)) = steps.split_first() else {
        update(value, &action.update);
        return 1;
    };
    let Value::Object(members) = value else { return 0 };
    let selected = |name: &str| step.as_ref().is_none_or(|names| names.contains(&name));
    if action.remove && rest.is_empty() {
        let before = members.len();
        members.retain(|name, _| !selected(name));
        return before - members.len();
    }
    members.iter_mut().filter(|(name, _)| selected(name)).map(|(_, member)| act(member, rest, action)).sum()
}

fn update(value: &mut Value, change: &Value) {
    match (value, change) {
        (_, Value::Null) => {}
        (Value::Object(members), Value::Object(changes)) => {
            for (name, change) in changes {
                update(members.entry(name).or_insert(Value::Null), change);
            }
        }
        (Value::Array(items), Value::Array(more)) => items.extend(more.iter().cloned()),
        (Value::Array(items), _) => items.push(change.clone()),
        (value, _) => *value = change.clone(),
    }
}
