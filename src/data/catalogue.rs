//! Where the public data sets are published, and on what terms.

#[derive(Clone)]
pub struct PublicSet {
    /// As its reader calls it.
    pub name: &'static str,
    pub about: &'static str,
    pub credit: &'static str,
    pub terms: &'static str,
    pub url: &'static str,
}

impl PublicSet {
    pub fn file_name(&self) -> String {
        format!("{}.{}", self.name, if self.url.ends_with(".tar.gz") { "tar.gz" } else { "zip" })
    }
}

impl clap::ValueEnum for PublicSet {
    fn value_variants<'a>() -> &'a [Self] {
        &SETS
    }

    fn to_possible_value(&self) -> Option<clap::builder::PossibleValue> {
        Some(self.name.into())
    }
}

pub static SETS: [PublicSet; 9] = [
    PublicSet {
        name: "uci-har",
        about: "30 wearers, 6 activities; a phone at the waist",
        credit: "Anguita, Ghio, Oneto, Parra and Reyes-Ortiz, 2013",
        terms: NOT_COMMERCIAL,
        url: "https://archive.ics.uci.edu/static/public/240/human+activity+recognition+using+smartphones.zip",
    },
    PublicSet {
        name: "hapt",
        about: "30 wearers, 6 activities and 6 transitions; a phone at the waist",
        credit: "Reyes-Ortiz, Oneto, Samà, Parra and Anguita, 2015",
        terms: NOT_COMMERCIAL,
        url: "https://archive.ics.uci.edu/static/public/341/smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
    },
    PublicSet {
        name: "wisdm-2019",
        about: "51 wearers, 18 activities; a watch",
        credit: "Weiss, Yoneda and Hayajneh, 2019",
        terms: CC_BY,
        url: "https://archive.ics.uci.edu/static/public/507/wisdm+smartphone+and+smartwatch+activity+and+biometrics+dataset.zip",
    },
    PublicSet {
        name: "actitracker",
        about: "WISDM 1.1: 36 wearers, 6 activities; a phone in a pocket",
        credit: "Kwapisz, Weiss and Moore, 2010",
        terms: "Cite it, and keep its readme.txt with any copy.",
        url: "https://www.cis.fordham.edu/wisdm/includes/datasets/latest/WISDM_ar_latest.tar.gz",
    },
    PublicSet {
        name: "usc-had",
        about: "14 wearers, 12 activities; a sensor at the hip",
        credit: "Zhang and Sawchuk, 2012",
        terms: "Cite it; its Readme states no licence.",
        url: "https://sipi.usc.edu/had/USC-HAD.zip",
    },
    PublicSet {
        name: "pamap2",
        about: "9 wearers, 12 activities; sensors on the chest, hand and ankle",
        credit: "Reiss and Stricker, 2012",
        terms: CC_BY,
        url: "https://archive.ics.uci.edu/static/public/231/pamap2+physical+activity+monitoring.zip",
    },
    PublicSet {
        name: "mhealth",
        about: "10 wearers, 12 activities; sensors on the chest, ankle and forearm",
        credit: "Baños, García, Holgado-Terriza and others, 2014",
        terms: CITE,
        url: "https://archive.ics.uci.edu/static/public/319/mhealth+dataset.zip",
    },
    PublicSet {
        name: "harth",
        about: "22 wearers, 12 activities in daily life; sensors on the lower back and thigh",
        credit: "Logacjov, Bach, Kongsvold, Bårdstu and Mork, 2021",
        terms: CITE,
        url: "https://archive.ics.uci.edu/static/public/779/harth.zip",
    },
    PublicSet {
        name: "opportunity",
        about: "4 wearers, 17 gestures; sensors on the back and arms",
        credit: "Roggen, Calatroni, Rossi and others, 2010",
        terms: CITE,
        url: "https://archive.ics.uci.edu/static/public/226/opportunity+activity+recognition.zip",
    },
];

const NOT_COMMERCIAL: &str = "Cite it; its README forbids commercial use.";
const CC_BY: &str = "Cite it; it is listed as CC BY 4.0.";
const CITE: &str = "Cite it, as its README asks.";
