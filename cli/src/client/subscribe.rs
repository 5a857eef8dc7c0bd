//! `isbm subscribe`.

use isbm_client::{Delivery, Subscription};

use super::connection::Connection;
use super::failure::Result;
use super::{print, reading};
use crate::batch_size::MAX_BATCH;
use crate::stop::Stop;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    reading: reading::Args,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    let show = async |publication: Delivery, written: &mut Vec<Delivery>| {
        print::message(args.connection.json, &publication)?;
        written.push(publication);
        Ok(())
    };
    let consume = async |subscription: &Subscription, stop: &mut Stop| {
        args.reading.until.in_order(|| subscription.receive(), MAX_BATCH, stop, show).await
    };
    args.reading.run(&args.connection, consume).await
}
