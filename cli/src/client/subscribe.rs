//! `isbm subscribe`.

use isbm_client::{Delivery, Subscription};

use super::connection::Connection;
use super::failure::Result;
use super::{print, reading};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    reading: reading::Args,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    let show = async |publication: Delivery| {
        print::message(args.connection.json, &publication)?;
        Ok(publication.ack().await?)
    };
    args.reading.run::<Subscription>(&args.connection, show).await
}
