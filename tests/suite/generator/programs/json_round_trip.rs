//! Decodes each sample as a server and as a client would, encodes it again, and compares.
//!
//! The test that runs this adds a `main`, which calls `check` for each generated crate.

use isbm_wire::rest::{Body, Format, to_body};
use isbm_wire::serde::{Serialize, de::DeserializeOwned};
use isbm_wire::serde_json::{self, Value};

type RoundTrip = fn(Body<'_>) -> Result<Value, String>;

fn round_trip<T: Serialize + DeserializeOwned>(body: Body<'_>) -> Result<Value, String> {
    let value: T = body.decode().map_err(|error| error.to_string())?;
    Ok(serde_json::from_slice(&to_body(&value, Format::Json).unwrap()).unwrap())
}

/// JSON does not tell `1` from `1.0`.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) if a.is_f64() || b.is_f64() => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| same(a, b)))
        }
        _ => a == b,
    }
}

/// Prints `kept` or `lost` for each sample of a schema that has a type.
fn check(name: &str, samples: &str, types: &[(&str, RoundTrip)]) {
    for line in samples.lines() {
        let sample: Value = serde_json::from_str(line).unwrap();
        let Some((schema, round_trip)) = types.iter().find(|(schema, _)| sample["schema"] == *schema) else {
            continue;
        };
        let text = sample["value"].to_string();
        let bodies = [Body::request(&text, Format::Json, 64, None), Body::reply(&text, Format::Json, 64)];
        let wrong = bodies
            .into_iter()
            .map(round_trip)
            .find(|back| !back.as_ref().is_ok_and(|back| same(back, &sample["value"])));
        match wrong.map(|back| back.map(|back| back.to_string())) {
            None => println!("kept {name} {}", sample["source"]),
            Some(Ok(back) | Err(back)) => {
                println!("lost {name} {} {schema}: {text} became {back}", sample["source"])
            }
        }
    }
}
