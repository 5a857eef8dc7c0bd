//! Reaching PostgreSQL: URLs, TLS and a pooler. And its backups.

use isbm_test_postgres::{Cluster, dump, new_database, sql};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::*;

#[test]
fn a_url_that_cannot_be_used_is_refused_without_showing_its_password() {
    let site = Site::sqlite();
    let host = site.folder.path().to_str().unwrap().replace('/', "%2F");
    for (url, reason) in [
        (format!("postgres://isbm:hunter2@{host}/db"), "error connecting"),
        (format!("postgres://isbm@{host}/db?password=hunter2&sslmode=maybe"), "sslmode must be"),
        (format!("postgres://isbm:hunter2@{host}/db?pool_size=0"), "pool_size must be"),
        (format!("postgres://isbm:hunter2@{host}/db?colour=red"), "colour"),
        (format!("postgres://isbm:hunter2@{host}/db?sslrootcert=none.pem"), "sslrootcert none.pem"),
        (format!("postgres://isbm:x?hunter2=y@{host}/db"), "error connecting"),
        (format!("postgres://isbm:hunter2@{host}:port/db"), "percent-encoded"),
        (format!("postgres://isbm:x@hunter2@{host}/db"), "write @ as %40"),
    ] {
        let text = site.run(&["serve", "--store", &url, "--key-file", "bus.key"], 1);
        assert!(text.contains(reason) && !text.contains("hunter2"), "{url}: {text}");
    }
    site.refuses(&["serve", "--store", &format!("postgres://isbm@{host}/db")], "give --key-file");
    assert!(!site.path("bus.key").exists());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_checks_as_much_of_the_certificate_as_the_url_asks() {
    let (cluster, site) = (Cluster::start(), Site::sqlite().with("ISBM_KEY_FILE", "bus.key"));
    let named = |names: &[&str], common_name| {
        let mut params =
            CertificateParams::new(names.iter().map(ToString::to_string).collect::<Vec<_>>()).unwrap();
        params.distinguished_name.push(DnType::CommonName, common_name);
        params
    };
    let authority = |name| {
        let mut params = named(&[], name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
    };
    let (ours, other) = (authority("ours"), authority("other"));
    let issue = |params: CertificateParams| {
        let key = KeyPair::generate().unwrap();
        (params.signed_by(&key, &ours).unwrap().pem(), key.serialize_pem())
    };
    let (server, client) = (issue(named(&["db.test"], "database")), issue(named(&[], "isbm")));
    for (name, text) in
        [("ca.pem", ours.pem()), ("other.pem", other.pem()), ("me.pem", client.0), ("me.key", client.1)]
    {
        site.write(name, text);
    }
    let address = cluster.address();
    let port = address.split(':').nth(1).unwrap();
    let url = |host: &str, tls: &str| {
        format!("postgres://isbm:p%40ss@{host}:{port}/postgres?hostaddr=127.0.0.1&{tls}")
    };
    let starts = |host, tls| assert!(!site.serve(&["--store", &url(host, tls)]).banner.contains("p%40ss"));
    let fails = |host, tls, reason| site.refuses(&["serve", "--store", &url(host, tls)], reason);
    fails("db.test", "sslmode=require", "does not support TLS");

    sql(&cluster.url("postgres"), "ALTER USER isbm PASSWORD 'p@ss'");
    cluster.install("server.crt", &server.0);
    cluster.install("server.key", &server.1);
    cluster.install("ca.crt", &ours.pem());
    cluster.install("pg_hba.conf", "hostssl all all 127.0.0.1/32 scram-sha-256");
    cluster.configure("ssl = on\nssl_ca_file = 'ca.crt'");
    cluster.control(&["restart"]);
    starts("wrong.test", "");
    starts("wrong.test", "sslmode=require&channel_binding=require");
    starts("wrong.test", "sslmode=verify-ca&sslrootcert=ca.pem");
    starts("db.test", "sslmode=verify-full&sslrootcert=ca.pem");
    fails("db.test", "sslmode=disable", "no encryption");
    fails("wrong.test", "sslmode=verify-full&sslrootcert=ca.pem", "not valid for name");
    fails("db.test", "sslmode=require&sslrootcert=other.pem", "UnknownIssuer");
    fails("db.test", "sslmode=verify-full", "UnknownIssuer");

    cluster.install("pg_hba.conf", "hostssl all all 127.0.0.1/32 cert");
    cluster.control(&["restart"]);
    fails("db.test", "sslrootcert=ca.pem", "client certificate");
    starts("db.test", "sslrootcert=ca.pem&sslcert=me.pem&sslkey=me.key");
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn two_servers_behind_a_transaction_pooler_lose_nothing() {
    let cluster = Cluster::start();
    let pooler = cluster.start_pooler();
    let site = Site::postgres(&format!("{pooler}?reply_timeout=120"));
    history::survives(vec![site.serve(&[]), site.serve(&[])], |fleet, _| {
        fleet.wait_for_posts(50);
        fleet.kill_oldest();
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_dump_of_a_running_bus_can_be_restored_and_served() {
    let (url, copy) = (new_database(), new_database());
    let site = Site::postgres(&url);
    let served = site.serve(&["--encrypt-messages"]);
    let pair = Pair::create(&served);
    pair.post(&served, "before");
    sql(&copy, &dump(&url));
    pair.post(&served, "after");
    let restored = site.serve(&["--store", &copy]);
    pair.post(&restored, "restored");
    assert_eq!(pair.drain(&restored), ["before", "restored"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_wrong_key_or_a_newer_version_is_refused_and_the_database_left_alone() {
    let url = new_database();
    let site = Site::postgres(&url);
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    sql(&url, "UPDATE isbm_store SET version = 1000");
    assert_eq!(pair.try_post(&served, "to a store that a newer server has migrated").0, 503);
    drop(served);
    for (version, key, reason) in
        [(1_000, "bus.key", "from a newer release"), (1, "other.key", "is the wrong one")]
    {
        site.write("other.key", "5a".repeat(32));
        sql(&url, &format!("UPDATE isbm_store SET version = {version}"));
        let before = dump(&url);
        site.refuses(&["serve", "--key-file", key], reason);
        assert!(dump(&url) == before);
    }
}
