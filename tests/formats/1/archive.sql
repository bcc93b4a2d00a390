BEGIN TRANSACTION;
CREATE TABLE rater_invoice_items (
	invoice BIGINT NOT NULL, 
	position INTEGER NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (invoice, position)
);
INSERT INTO "rater_invoice_items" VALUES(1,0,'{"id":"monthly:bernd:2026-11:1","subject":{"kind":"current","period":"2026-11","service":"fee","vat_percent":20,"name":"yesss! complete XXL","name_de":"yesss! complete XXL","days":["2026-10-26","2026-11-25"]},"at":"2026-10-26T00:00:00+01:00","cost":13790000,"gross":true}');
INSERT INTO "rater_invoice_items" VALUES(1,1,'{"id":"kept-2","subject":{"kind":"current","period":"2026-11","service":"call","vat_percent":20,"call_class":"mobile"},"at":"2026-11-10T12:00:00+01:00","cost":0,"gross":true,"number":"+436641234567","seconds":61,"billed_seconds":120,"units":2}');
INSERT INTO "rater_invoice_items" VALUES(1,2,'{"id":"data-1","subject":{"kind":"current","period":"2026-11","service":"data","vat_percent":20},"at":"2026-11-10T12:00:00+01:00","cost":3900000,"gross":true,"kilobytes":22020096}');
CREATE TABLE rater_invoiced (
	seq BIGINT NOT NULL, 
	invoice BIGINT NOT NULL, 
	PRIMARY KEY (seq)
);
INSERT INTO "rater_invoiced" VALUES(7,1);
INSERT INTO "rater_invoiced" VALUES(3,1);
INSERT INTO "rater_invoiced" VALUES(6,1);
CREATE TABLE rater_invoices (
	number BIGINT NOT NULL, 
	subscriber TEXT NOT NULL, 
	period TEXT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (number), 
	CONSTRAINT rater_invoices_once UNIQUE (subscriber, period)
);
INSERT INTO "rater_invoices" VALUES(1,'bernd','2026-11','{"number":1,"subscriber":"bernd","period":"2026-11","first_day":"2026-10-26","last_day":"2026-11-25","issued_on":"2026-12-20","issuer":{"name":"","address":[],"vat_id":"","contact":"","bank":"","iban":"","bic":"","payment_days":14},"name":"","address":[],"tariffs":["yesss! complete XXL"],"currency":"EUR","gross":true,"lines":[{"subject":{"kind":"current","period":"2026-11","service":"fee","vat_percent":20,"name":"yesss! complete XXL","name_de":"yesss! complete XXL","days":["2026-10-26","2026-11-25"]},"count":1,"billed_seconds":0,"parts":0,"kilobytes":0,"amounts":{"net":11490000,"vat":2300000}},{"subject":{"kind":"current","period":"2026-11","service":"call","vat_percent":20,"call_class":"mobile"},"count":1,"billed_seconds":120,"parts":0,"kilobytes":0,"amounts":{"net":0,"vat":0}},{"subject":{"kind":"current","period":"2026-11","service":"data","vat_percent":20},"count":1,"billed_seconds":0,"parts":0,"kilobytes":22020096,"amounts":{"net":3250000,"vat":650000}}],"total":{"net":14740000,"vat":2950000},"paid":0,"allowance":{"units":2000,"units_used":2,"data_kb":20971520,"data_used_kb":22020096,"eu_data_kb":20971520,"eu_data_used_kb":0},"held":0,"items":[]}');
CREATE TABLE rater_journal (
	seq INTEGER NOT NULL, 
	at DOUBLE NOT NULL, 
	actor TEXT NOT NULL, 
	action TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	detail TEXT NOT NULL, 
	PRIMARY KEY (seq)
);
INSERT INTO "rater_journal" VALUES(1,1.79775402835606503489e+09,'cli:operator','add user','admin','admin');
CREATE TABLE rater_ledger (
	seq INTEGER NOT NULL, 
	subscriber TEXT NOT NULL, 
	entry_id TEXT NOT NULL, 
	revision INTEGER NOT NULL, 
	position BIGINT NOT NULL, 
	kind TEXT NOT NULL, 
	at DOUBLE NOT NULL, 
	superseded BOOLEAN NOT NULL, 
	service TEXT NOT NULL, 
	period TEXT NOT NULL, 
	call_class TEXT NOT NULL, 
	outcome TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	number TEXT NOT NULL, 
	cost BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (seq), 
	CONSTRAINT rater_ledger_once UNIQUE (entry_id, subscriber, revision)
);
INSERT INTO "rater_ledger" VALUES(1,'anna','10c3aae0e5034223a92070202a33573e',1,1,'account',1.79775402806465220452e+09,0,'','','','','','',0,'{"id":"10c3aae0e5034223a92070202a33573e","kind":"account","subscriber":"anna","at":1797754028.0646522,"changes":{"credit":10000000},"terms":{"tariff":"own","prepaid":true,"rules":["-CH"],"max_calls":3},"profile":{"history":[["2026-10-26","own"]],"name":"Anna"},"actor":"cli:operator"}');
INSERT INTO "rater_ledger" VALUES(2,'bernd','3f7e42ff20714f3c903dec2bc01721d3',1,1,'account',1.79775402807362866403e+09,0,'','','','','','',0,'{"id":"3f7e42ff20714f3c903dec2bc01721d3","kind":"account","subscriber":"bernd","at":1797754028.0736287,"terms":{"tariff":"yesss-complete-xxl","spend_limit":50000000},"profile":{"history":[["2026-10-26","yesss-complete-xxl"]]},"actor":"cli:operator"}');
INSERT INTO "rater_ledger" VALUES(3,'bernd','kept-2',1,2,'usage',1794308400.0,0,'call','2026-11','mobile','answered','','+436641234567',0,'{"id":"kept-2","kind":"usage","subscriber":"bernd","at":1794308400.0,"changes":{"units:2026-11":2},"cdr":{"call_id":"kept-2","subscriber":"bernd","dialled":"06641234567","outcome":"answered","started_at":1794308400.0,"ended_at":1794308461.0,"answered_at":1794308400.0,"number":"+436641234567","call_class":"mobile","country":"AT","tariff":"yesss-complete-xxl","tariff_version":"2021-06-01+2c3d27","period":"2026-11","price":["national","Austria",39000,0,60,60,0,60,null,[],false,[],[]],"seconds":61,"billed_seconds":120,"limit_seconds":14400,"allowance_used":2,"currency":"EUR","vat_percent":20}}');
INSERT INTO "rater_ledger" VALUES(4,'anna','top-up-voucher-1',1,2,'top_up',1.79775402807531261444e+09,0,'','','','','','',0,'{"id":"top-up-voucher-1","kind":"top_up","subscriber":"anna","at":1797754028.0753126,"changes":{"credit":5000000},"actor":"cli:operator"}');
INSERT INTO "rater_ledger" VALUES(5,'anna','kept-1',1,3,'usage',1794308400.0,0,'call','2026-11','mobile','answered','','+436641234567',1200000,'{"id":"kept-1","kind":"usage","subscriber":"anna","at":1794308400.0,"changes":{"spent:2026-11":1200000,"credit":-1200000},"cdr":{"call_id":"kept-1","subscriber":"anna","dialled":"06641234567","outcome":"answered","started_at":1794308400.0,"ended_at":1794308461.0,"answered_at":1794308400.0,"number":"+436641234567","call_class":"mobile","country":"AT","tariff":"own","tariff_version":"2024-11-06+288b85","period":"2026-11","price":["national","Austria",300000,0,60,60,0,0,null,[],false,[["",300000],["peak",600000]],[[0,1]]],"seconds":61,"billed_seconds":120,"limit_seconds":1500,"cost":1200000,"prepaid":true,"currency":"EUR","vat_percent":20}}');
INSERT INTO "rater_ledger" VALUES(6,'bernd','data-1',1,3,'usage',1794308400.0,0,'data','2026-11','','charged','','',3900000,'{"id":"data-1","kind":"usage","subscriber":"bernd","at":1794308400.0,"changes":{"data:2026-11":22020096,"spent:2026-11":3900000},"cdr":{"call_id":"data-1","subscriber":"bernd","dialled":"","outcome":"charged","started_at":1794308400.0,"ended_at":1794308400.0,"tariff":"yesss-complete-xxl","tariff_version":"2021-06-01+2c3d27","period":"2026-11","price":["data","Data",0,0,1,1,0,0,null,[],false,[],[]],"cost":3900000,"currency":"EUR","vat_percent":20,"service":"data","bytes":22548578304,"counters":{"data":22020096},"steps":["22,548,578,304 bytes in blocks of 8 KB are billed as 22,020,096 KB.","The period includes 20 GB, and 0 KB were used before.","This connection starts 1 refill of 1 GB at 3.9000 EUR.","Cost: 3.9000 EUR."]},"actor":"cli:operator"}');
INSERT INTO "rater_ledger" VALUES(7,'bernd','monthly:bernd:2026-11:1',1,4,'usage',1792969200.0,0,'fee','2026-11','','charged','','',13790000,'{"id":"monthly:bernd:2026-11:1","kind":"usage","subscriber":"bernd","at":1792969200.0,"changes":{"fees:2026-11":13790000},"cdr":{"call_id":"monthly:bernd:2026-11:1","subscriber":"bernd","dialled":"","outcome":"charged","started_at":1792969200.0,"ended_at":1795647600.0,"detail":"yesss! complete XXL","tariff":"yesss-complete-xxl","tariff_version":"2021-06-01+2c3d27","period":"2026-11","price":["monthly","",0,0,1,1,0,0,null,[],false,[],[]],"cost":13790000,"currency":"EUR","vat_percent":20,"service":"fee","steps":["The monthly fee of 13.7900 EUR for 31 of 31 days."]},"actor":"cli:operator"}');
CREATE TABLE rater_properties (
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "rater_properties" VALUES('format','1');
CREATE TABLE rater_sessions (
	secret TEXT NOT NULL, 
	name TEXT NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (secret)
);
CREATE TABLE rater_tokens (
	name TEXT NOT NULL, 
	secret TEXT NOT NULL, 
	role TEXT NOT NULL, 
	created_at DOUBLE NOT NULL, 
	PRIMARY KEY (name), 
	UNIQUE (secret)
);
CREATE TABLE rater_totals (
	quarter BIGINT NOT NULL, 
	outcome TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	currency TEXT NOT NULL, 
	calls BIGINT NOT NULL, 
	gross BIGINT NOT NULL, 
	PRIMARY KEY (quarter, outcome, reason, currency)
);
INSERT INTO "rater_totals" VALUES(1993676,'answered','','EUR',2,1200000);
INSERT INTO "rater_totals" VALUES(1993676,'charged','','EUR',0,3900000);
CREATE TABLE rater_users (
	name TEXT NOT NULL, 
	secret TEXT NOT NULL, 
	role TEXT NOT NULL, 
	created_at DOUBLE NOT NULL, 
	PRIMARY KEY (name), 
	UNIQUE (secret)
);
INSERT INTO "rater_users" VALUES('admin','$argon2id$v=19$m=65536,t=3,p=4$6P6VCbD9tLyBg/EPRtEAfQ$31K3OztSfUjtZvA2qQrBE/+4IVtK7wimCa2hngpGfqk','admin',1.79775402835482668879e+09);
CREATE INDEX rater_ledger_by_subscriber ON rater_ledger (subscriber, kind, at, seq);
CREATE INDEX rater_ledger_by_number ON rater_ledger (number);
CREATE INDEX rater_ledger_by_service ON rater_ledger (kind, lower(service), at, seq);
CREATE INDEX rater_ledger_by_outcome ON rater_ledger (kind, lower(outcome), at, seq);
CREATE INDEX rater_ledger_by_call_class ON rater_ledger (kind, lower(call_class), at, seq);
CREATE INDEX rater_ledger_by_time ON rater_ledger (kind, at, seq);
CREATE INDEX ix_rater_journal_at ON rater_journal (at);
CREATE INDEX ix_rater_journal_subject ON rater_journal (subject);
COMMIT;
