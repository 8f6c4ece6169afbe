use super::*;

fn read(contents: impl AsRef<[u8]>) -> Result<Sweep, Error> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("grid.toml"), contents).unwrap();
    Sweep::read(&folder.path().join("grid.toml"), None, Path::new("out"))
}

fn runs(contents: impl AsRef<[u8]>) -> Vec<String> {
    read(contents)
        .unwrap()
        .list()
        .into_iter()
        .map(|(task, arguments)| format!("{task} {}", arguments.join(" ")))
        .collect()
}

fn refusal(contents: impl AsRef<[u8]>) -> String {
    read(contents).err().expect("the file is refused").to_string()
}

#[test]
fn lists_multiply_and_runs_on_one_split_share_a_task() {
    let expected = [
        "0 --seed=0 --set=local_steps=2",
        "0 --seed=0 --set=local_steps=4",
        "1 --seed=1 --set=local_steps=2",
        "1 --seed=1 --set=local_steps=4",
    ];
    assert_eq!(runs("seed = [0, 1]\nset.local_steps = [2, 4]"), expected);
}

#[test]
fn a_grid_overrides_the_top_and_a_table_sets_options_together() {
    let file =
        "rounds = 2\nrepeat = [{ seed = 3, labelled_wearers = [1, 2] }]\n[[grid]]\n[[grid]]\nrounds = 5\n[[grid]]";
    assert_eq!(
        runs(file),
        ["0 --labelled-wearers=1,2 --rounds=2 --seed=3", "0 --labelled-wearers=1,2 --rounds=5 --seed=3"]
    );
}

#[test]
fn a_list_of_wearers_is_one_value_and_a_list_of_lists_is_several() {
    assert_eq!(runs("labelled-wearers = [22, 27]"), ["0 --labelled-wearers=22,27"]);
    assert_eq!(runs("labelled-wearers = [[1, 2], [3]]"), ["0 --labelled-wearers=1,2", "1 --labelled-wearers=3"]);
    assert_eq!(runs("no-secure-sum = [true, false]"), ["0 --no-secure-sum", "0 "]);
    assert_eq!(runs("without = [[], 'rehearsal']"), ["0 ", "0 --without=rehearsal"]);
}

#[test]
fn a_run_on_one_machine_is_another_run() {
    let listed = runs("command = ['simulate', 'train']\nmethod = 'uda'");
    assert_eq!(listed, ["0 --method=uda", "0 train --method=uda"]);
}

#[test]
fn each_wearer_without_a_role_is_left_out_once_and_all_form_one_series() {
    let names = [0, 1, 2, 3].map(capmatch_signals::synthetic::name);
    let sweep =
        read(format!("data = 'synthetic:4'\nlabelled-wearers = '{}'\ntest-wearers = 'each'", names[1])).unwrap();
    let tested: Vec<_> = sweep.cells.iter().map(|cell| cell.settings.learning.roles.test_wearers.join("+")).collect();
    assert_eq!(tested, [&*names[0], &names[2], &names[3]]);
    assert!(sweep.cells.iter().all(|cell| cell.point.repeated == ["test-wearers"]));
}

#[test]
fn a_run_is_known_by_what_it_does_and_not_by_its_spelling() {
    let id = |file: &str| read(file).unwrap().cells[0].id.clone();
    assert_eq!(id("seed = 1"), id("seed = 1\nexchange = 'weights'\npartition = 'wearer'"));
    for other in
        ["seed = 2", "seed = 1\nexchange = 'features'", "seed = 1\nset.local_steps = 1", "seed = 1\ndropout = 0.1"]
    {
        assert_ne!(id("seed = 1"), id(other));
    }
}

#[test]
fn test_wearers_name_a_series_only_where_the_data_do_not_settle_them() {
    let by_data = "set_up = [{ data = 'a', test-wearers = 1 }, { data = 'b', test-wearers = 2 }]";
    assert_eq!(table::varying(&read(by_data).unwrap().cells), ["data"]);
    assert_eq!(table::varying(&read("test-wearers = [[1], [2]]").unwrap().cells), ["test-wearers"]);
}

#[test]
fn a_file_reads_the_same_however_windows_saved_it() {
    let text = "\u{feff}title = 'Größe'\r\nseed = [0, 1]\r\n";
    let utf_16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for contents in [text.as_bytes(), &utf_16] {
        assert_eq!(runs(contents), ["0 --seed=0", "1 --seed=1"]);
        assert_eq!(read(contents).unwrap().title, "Größe");
    }
    assert!(refusal(b"seed = 1\ntitle = 'Gr\xf6\xdfe'").contains("line 2 is not UTF-8"));
}

#[test]
fn mistakes_are_named_before_anything_runs() {
    let hundred = format!("{:?}", Vec::from_iter(1..=101));
    let cases = [
        ("sed = 1", "`sed` is not an option"),
        ("seed = 1\nrounds = ", "line 2"),
        ("partition = ['wearer', 'dirichlet:x']", "dirichlet:x"),
        ("set.steps = 3", "no field `steps`"),
        ("without = 'luck'", "luck"),
        ("method = 'mixmatch'", "command = \"train\""),
        ("command = 'train'\nepsilon = 1", "--epsilon"),
        ("command = 'demo'", "`command` is `demo`"),
        ("data = 'nowhere'\ntest-wearers = 'each'", "--data-root"),
        ("seed = []", "empty list"),
        ("", "names no run"),
        ("format = 2\nanything = 1", "format 2"),
        ("dropout = false", "dropout"),
        (&format!("seed = {hundred}\nrounds = {hundred}"), "more than 10000 runs"),
    ];
    for (file, cause) in cases {
        assert!(refusal(file).contains(cause), "{file}: {}", refusal(file));
    }
}

#[test]
fn the_ready_made_sweeps_are_valid() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("sweeps");
    let mut files: Vec<_> = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "toml"));
    assert!(!files.is_empty());
    for file in files {
        for point in SweepFile::read(&file).unwrap().points {
            Cell::new(point, &folder).map(drop).unwrap_or_else(|reason| panic!("{}: {reason}", file.display()));
        }
    }
}

#[test]
fn job_descriptions_cover_every_task_and_keep_paths_as_text() {
    let mut sweep = read("seed = [0, 1, 2]").unwrap();
    sweep.out = "/it's $(HOME)".into();
    let script = Slurm { program: Path::new("/bin/capmatch"), data_root: None, threads: 2 }.script(&sweep).unwrap();
    assert!(script.contains("--array=0-2\n") && script.contains(r"--out '/it'\''s $(HOME)' "), "{script}");
    let job =
        Kubernetes { image: "capmatch", volume_claim: "lab", data_root: None, threads: 2 }.manifest(&sweep).unwrap();
    assert!(job.contains("completions: 3\n") && job.contains(r#""/volume/it's $$(HOME)""#), "{job}");
}
