//! `isbm-bench-payloads decode|encode|memory FILE` prints one figure for a `CCOMData` document.
//!
//! `decode` and `encode` give the mean seconds of one pass, which includes freeing the result. `memory` gives
//! the bytes by which decoding and then encoding raise the process's peak.

use std::error::Error;
use std::fs;
use std::hint::black_box;
use std::time::{Duration, Instant};

mod ccom {
    isbm_wire::include_api!("ccom");
}

use ccom::soap::elements::CCOM_DATA;

type Outcome = Result<f64, Box<dyn Error>>;

fn mean_seconds<T, E: Error + 'static>(work: impl Fn() -> Result<T, E>) -> Outcome {
    work()?;
    let (start, mut passes) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_secs(1) {
        black_box(work()?);
        passes += 1;
    }
    Ok(start.elapsed().as_secs_f64() / f64::from(passes))
}

fn peak_memory() -> Outcome {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM in the status")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [command, file] = &arguments[..] else { return Err("give a command and a file".into()) };
    let document = fs::read_to_string(file)?;
    let figure = match command.as_str() {
        "decode" => mean_seconds(|| CCOM_DATA.parse(black_box(&document)))?,
        "encode" => {
            let value = CCOM_DATA.parse(&document)?;
            mean_seconds(|| CCOM_DATA.to_xml(black_box(&value)))?
        }
        "memory" => {
            let before = peak_memory()?;
            black_box(CCOM_DATA.to_xml(&CCOM_DATA.parse(&document)?)?);
            peak_memory()? - before
        }
        _ => return Err("the commands are decode, encode and memory".into()),
    };
    println!("{figure}");
    Ok(())
}
