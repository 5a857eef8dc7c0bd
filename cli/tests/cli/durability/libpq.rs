//! URLs, variables and certificates, tried with `psql` and with the server: both connect, or both refuse.

use std::os::unix::fs::PermissionsExt;

use isbm_test_postgres::{Cluster, psql, sql};

use super::*;
use crate::openssl::{AUTHORITY, LOOPBACK, issue, openssl};

const CONNECTS: bool = true;
const REFUSES: bool = false;

/// A cluster with TLS, and a home folder with the authorities `root` and `other`.
struct Table {
    cluster: Cluster,
    site: Site,
    port: String,
}

impl Table {
    fn new() -> Self {
        let (cluster, site) = (Cluster::start(), Site::sqlite().with("ISBM_KEY_FILE", "bus.key"));
        let home = site.folder.path().to_owned();
        issue(&home, "root", "Root", "root", AUTHORITY);
        issue(&home, "other", "Root", "other", AUTHORITY);
        let users = r#"CREATE USER "bus@corp.example" SUPERUSER PASSWORD 'p@ss:/?';
            CREATE USER plain SUPERUSER; CREATE USER certified SUPERUSER;"#;
        sql(&cluster.url("postgres"), users);
        cluster.install(
            "pg_hba.conf",
            "local all isbm trust
             host all isbm 127.0.0.1/32 trust
             host all \"bus@corp.example\" 127.0.0.1/32 scram-sha-256
             hostnossl all plain 127.0.0.1/32 trust
             hostssl all certified 127.0.0.1/32 cert",
        );
        cluster.install("root.crt", &String::from_utf8(site.read("root.pem")).unwrap());
        cluster.configure("ssl = on\nssl_ca_file = 'root.crt'");
        let port = cluster.address().split(':').nth(1).unwrap().to_owned();
        Self { cluster, site: site.with("HOME", home), port }
    }

    fn issue(&self, name: &str, common_name: &str, issuer: &str, extensions: &str) {
        issue(self.site.folder.path(), name, common_name, issuer, extensions);
    }

    /// Restarts the cluster with this chain, and the key of its first certificate.
    fn show(&self, chain: &[&str]) {
        let text = |file: String| String::from_utf8(self.site.read(&file)).unwrap();
        self.cluster
            .install("server.crt", &chain.iter().map(|name| text(format!("{name}.pem"))).collect::<String>());
        self.cluster.install("server.key", &text(format!("{}.key", chain[0])));
        self.cluster.control(&["restart"]);
    }

    fn write_private(&self, name: &str, text: &str, mode: u32) {
        self.site.write(name, text.replace("PORT", &self.port));
        std::fs::set_permissions(self.site.path(name), std::fs::Permissions::from_mode(mode)).unwrap();
    }

    /// A row is any number of `NAME=VALUE` variables, and then a URL without its scheme. `PORT` is the cluster's.
    #[track_caller]
    fn check(&self, expected: bool, row: &str) {
        let mut words: Vec<_> = row.split(' ').collect();
        let url = format!("postgresql://{}", words.pop().unwrap().replace("PORT", &self.port));
        let variables = words.iter().map(|word| word.split_once('=').unwrap());
        let variables: Vec<_> =
            variables.map(|(name, value)| (name, value.replace("PORT", &self.port))).collect();

        let mut psql = psql();
        psql.env_clear()
            .env("HOME", self.site.folder.path())
            .envs(variables.clone())
            .current_dir(&self.site.folder);
        let theirs = psql.args(["-Xwc", "SELECT 1", &url]).output().unwrap();
        assert_eq!(
            theirs.status.success(),
            expected,
            "psql, {row}: {}",
            String::from_utf8_lossy(&theirs.stderr)
        );

        // A loaded machine must not look like a database that is away.
        let url = format!("{url}{}reply_timeout=120", if url.contains('?') { '&' } else { '?' });
        let mut command = self.site.command(&[], &["serve", "--store", &url]);
        let mut ours = command.envs(variables).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let has_banner = std::io::Read::read(ours.stdout.as_mut().unwrap(), &mut [0]).unwrap() > 0;
        let _ = ours.kill();
        let said = ours.wait_with_output().unwrap().stderr;
        assert_eq!(has_banner, expected, "isbm, {row}: {}", String::from_utf8_lossy(&said));
    }

    /// Checks TLS parameters, with `host` as the name of the cluster.
    #[track_caller]
    fn check_tls(&self, expected: bool, host: &str, parameters: &str) {
        self.check(expected, &format!("isbm@{host}:PORT/postgres?hostaddr=127.0.0.1&{parameters}"));
    }
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn urls_and_variables_mean_what_they_mean_to_psql() {
    let table = Table::new();
    let data = sql(&table.cluster.url("postgres"), "SHOW data_directory");
    table.cluster.configure(&format!("unix_socket_directories = '{data}'"));
    table.issue("db", "localhost", "root", LOOPBACK);
    table.show(&["db"]);
    let line = "127.0.0.1:PORT:*:bus@corp.example:p@ss\\:/?\n";
    table.write_private("passwords", &format!("# ours\n127.0.0.1:1:*:*:wrong\n{line}"), 0o600);
    table.write_private("public", line, 0o644);
    table.write_private(
        ".pg_service.conf",
        "[a]\nuser=nobody\n[bus]\nhost=127.0.0.1\nport=PORT\nuser=isbm\ndbname=postgres\n",
        0o644,
    );
    let (db, corp) = ("isbm@127.0.0.1:PORT/postgres", "127.0.0.1:PORT/postgres?user=bus@corp.example");
    for (expected, row) in [
        (CONNECTS, db.to_owned()),
        (CONNECTS, "isbm@127.0.0.1/postgres?port=PORT".into()),
        (CONNECTS, "?host=127.0.0.1&port=PORT&user=isbm&dbname=postgres".into()),
        (CONNECTS, "isbm@/postgres?hostaddr=127.0.0.1&port=PORT&sslmode=require".into()),
        (CONNECTS, format!("isbm@/postgres?host={data}/absent,127.0.0.1&port=PORT")),
        (CONNECTS, format!("isbm@{}:PORT/postgres?sslmode=require", data.replace('/', "%2F"))),
        (CONNECTS, "PGHOST=127.0.0.1 PGPORT=PORT PGUSER=isbm PGDATABASE=postgres ".into()),
        (CONNECTS, format!("PGUSER=nobody PGDATABASE=none {db}")),
        (CONNECTS, "?service=bus".into()),
        (CONNECTS, "PGSERVICE=bus PGUSER=nobody ".into()),
        (REFUSES, format!("{db}?service=none")),
        (CONNECTS, format!("{db}?keepalives=1&keepalives_idle=9&keepalives_interval=3&keepalives_count=3")),
        (CONNECTS, format!("{db}?gssencmode=disable&target_session_attrs=primary&client_encoding=UTF8")),
        (
            CONNECTS,
            format!("{db}?fallback_application_name=x&sslcompression=0&sslsni=0&tcp_user_timeout=60000"),
        ),
        (CONNECTS, format!("{db}?options=-c%20statement_timeout%3D0&connect_timeout=0&ssl=true")),
        (REFUSES, format!("PGOPTIONS=--no_such_setting=1 {db}")),
        (REFUSES, format!("{db}?gssencmode=require")),
        (REFUSES, format!("{db}?target_session_attrs=standby")),
        (REFUSES, format!("{db}?colour=red")),
        (REFUSES, "isbm@127.0.0.1:PORT".into()),
        (CONNECTS, "bus%40corp.example:p%40ss%3A%2F%3F@127.0.0.1:PORT/postgres".into()),
        (CONNECTS, format!("{corp}&password=p@ss:/%3F&channel_binding=require")),
        (CONNECTS, format!("PGPASSWORD=p@ss:/? {corp}")),
        (CONNECTS, format!("{corp}&passfile=passwords")),
        (CONNECTS, format!("PGPASSFILE=passwords {corp}")),
        (REFUSES, format!("PGPASSWORD=wrong {corp}&passfile=passwords")),
        (REFUSES, format!("{corp}&passfile=public")),
        (REFUSES, corp.to_owned()),
        (CONNECTS, "plain@127.0.0.1:PORT/postgres".into()),
        (CONNECTS, "plain@127.0.0.1:PORT/postgres?sslmode=allow".into()),
        (REFUSES, "PGSSLMODE=require plain@127.0.0.1:PORT/postgres".into()),
        (REFUSES, "PGREQUIRESSL=1 plain@127.0.0.1:PORT/postgres".into()),
        (CONNECTS, "PGSSLMODE=require plain@127.0.0.1:PORT/postgres?sslmode=disable".into()),
        (REFUSES, format!("PGSSLMODE=verify-full {db}")),
        (REFUSES, format!("PGSSLMODE=verify-full PGSSLROOTCERT=other.pem {db}")),
        (CONNECTS, format!("PGSSLMODE=verify-full PGSSLROOTCERT=root.pem {db}")),
        (REFUSES, format!("PGSSLMODE=sometimes {db}")),
    ] {
        table.check(expected, &row);
    }
    table.write_private(".pgpass", line, 0o600);
    table.check(CONNECTS, corp);
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn certificates_are_judged_as_psql_judges_them() {
    let table = Table::new();
    let full = |root: &str| format!("sslmode=verify-full&sslrootcert={root}.pem");
    table.issue("middle", "Middle", "root", AUTHORITY);
    table.issue("no-authority", "Leaf", "root", LOOPBACK);

    // Each names the host only in its Common Name. All but the last are of X.509 version 1.
    for (chain, extensions, root, expected) in [
        (&["db", "db"][..], "", "db", CONNECTS),
        (&["db", "root"], "", "root", CONNECTS),
        (&["db", "middle"], "", "root", CONNECTS),
        (&["db", "no-authority"], "", "root", REFUSES),
        (&["db", "root"], "basicConstraints = CA:FALSE", "root", CONNECTS),
    ] {
        table.issue("db", "db.test", chain[1], extensions);
        table.show(chain);
        table.check_tls(CONNECTS, "db.test", "sslmode=require");
        table.check_tls(CONNECTS, "db.test", "sslmode=require&ssl_max_protocol_version=TLSv1.2");
        table.check_tls(expected, "db.test", &full(root));
        table.check_tls(REFUSES, "wrong.test", &full(root));
        table.check_tls(expected, "wrong.test", &format!("sslmode=verify-ca&sslrootcert={root}.pem"));
        // This authority has the right name and another key.
        table.check_tls(REFUSES, "db.test", &full("other"));
    }

    table.issue("db", "db.test", "root", LOOPBACK);
    table.show(&["db"]);
    table.check_tls(CONNECTS, "localhost", &full("root"));
    table.check_tls(REFUSES, "db.test", &full("root"));

    let home = table.site.folder.path();
    table.issue("me", "certified", "root", "");
    openssl(home, "pkcs8 -topk8 -in me.key -passout pass:pw -out locked.key");
    let certified = "certified@127.0.0.1:PORT/postgres?sslmode=require";
    table.check(REFUSES, certified);
    table.check(CONNECTS, &format!("{certified}&sslcert=me.pem&sslkey=me.key"));
    table.check(CONNECTS, &format!("PGSSLCERT=me.pem PGSSLKEY=locked.key {certified}&sslpassword=pw"));

    table.site.write("index.txt", "");
    table.site.write("number", "01");
    table.site.write(
        "ca.cnf",
        "[ca]\ndefault_ca = it\n[it]\ndatabase = index.txt\ncrlnumber = number\ndefault_md = sha256",
    );
    let ca = "ca -config ca.cnf -cert root.pem -keyfile root.key";
    openssl(
        home,
        &format!(
            "{ca} -gencrl -crldays 2 -out empty.crl\n{ca} -revoke db.pem\n{ca} -gencrl -crldays 2 -out db.crl"
        ),
    );
    table.check_tls(CONNECTS, "localhost", &(full("root") + "&sslcrl=empty.crl"));
    table.check_tls(REFUSES, "localhost", &(full("root") + "&sslcrl=db.crl"));

    std::fs::create_dir(home.join(".postgresql")).unwrap();
    for (from, to) in [("me.pem", "postgresql.crt"), ("me.key", "postgresql.key"), ("root.pem", "root.crt")] {
        std::fs::copy(home.join(from), home.join(".postgresql").join(to)).unwrap();
    }
    table.check(CONNECTS, &certified.replace("require", "verify-full"));
    std::fs::copy(home.join("other.pem"), home.join(".postgresql/root.crt")).unwrap();
    table.check(REFUSES, certified);
}

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn prefer_falls_back_to_plain_when_the_handshake_fails() {
    let table = Table::new();
    table.issue("db", "localhost", "root", LOOPBACK);
    table.cluster.configure("ssl_max_protocol_version = 'TLSv1.2'");
    table.show(&["db"]);
    table.check_tls(CONNECTS, "localhost", "ssl_min_protocol_version=TLSv1.3");
    table.check_tls(REFUSES, "localhost", "ssl_min_protocol_version=TLSv1.3&sslmode=require");
}
