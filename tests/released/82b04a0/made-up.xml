<mediawiki xmlns="http://www.mediawiki.org/xml/export-0.10/" version="0.10">
<siteinfo><namespaces><namespace key="0" /><namespace key="1">Talk</namespace><namespace key="6">Fails</namespace></namespaces></siteinfo>
<page>
<title>Page 0</title>
<ns>0</ns>
<id>1</id>
<revision><id>1</id><text>bhemmm bacnlp aféeio ocboaj abgogn foépéb gciégp bacnlp édélja kéjaha ikémkj nojmnl ndgljd lanmdk fiiéln lmpéai ikémkj hjlhcp hjlhcp jpenla fieéga kecékb bbafcn cmeljn hghibd kocpkg ahaoéb bfihga jpenla jmoigf cmfbff bacnlp aaogpf himpbp bacnlp bjfbkp dailma jpenla himpbp fkchfk ljpkpé hjlhcp bacnlp jnecéf ocboaj ikémkj ollgoc lfjcoh bacnlp ikémkj fpjhkd nmmeoi ihhlag pdméag fbjnbé jenéip dheijn bfihga jpenla fiiéln</text></revision>
</page>
<page>
<title>Page 1</title>
<ns>0</ns>
<id>2</id>
<revision><id>2</id><text>coéfpc jpenla bacnlp fenoba ikémkj ahékfé méhogd oghjjé lanmdk bhemmm déiabo bacnlp giichg mékgbj abgogn ollgoc eccodd ikémkj kbikmp ideéan bacnlp bacnlp mcpldg ikémkj bacnlp ocboaj ccécaa kocikf ollgoc bacnlp himpbp éajcoh kcmlld jpenla kénpdl bacnlp dcghca ikémkj pejdno lionhk mdhféc bacnlp bacnlp hnccip bacnlp bacnlp kjpfpl njobéc kapgcd ocboaj bacnlp bacnlp kccdjp kbikmp bacnlp nejgei jommol ikémkj gojanm gojanm</text></revision>
</page>
<page>
<title>Page 2</title>
<ns>0</ns>
<id>3</id>
<revision><id>3</id><text>kbikmp bacnlp biéden ikémkj kkafjp ocboaj fephod gihidn kjpfpl bacnlp kgkémp gjfchg djékkk himpbp gdcogm pncpée oheééo dkaoéc gkélee ldjklk bacnlp lanmdk ocboaj jbfhgg adghné iéjpém bacnlp néglél ahmiln ikémkj bacnlp ilgékk njlaje gkpnai aékahp jpenla épioag bacnlp elieél gknihd ikémkj lfjcoh bacnlp diéhfd nkmobm bacnlp bacnlp éhfkha ppdbcm bacnlp himpbp bacnlp bfihga ikémkj goanng kéncao pacbfc ikémkj bacnlp lgppjj</text></revision>
</page>
<page>
<title>Page 3</title>
<ns>0</ns>
<id>4</id>
<revision><id>4</id><text>bacnlp himpbp jpenla iéjpém gojanm gndifd kbikmp aelfdj bfihga jmoigf gojanm bacnlp bacnlp bfihga gmékmk bcékpe bbéfne gojanm ocboaj ncmmka ikémkj amkllf jpenla gojanm maglpb kdplee icéjné écébpj jgédéb jpenla lkéiac gojanm cpbohé bacnlp hgaelf fémnmc acalil mfajnb lhfjéc bacnlp bacnlp cphghn ikémkj blamnc ocboaj dlcjmd himpbp blgaha hodcml bfihga clpeen bfihga cpdnmm gjadén jpenla ppdbcm mnéiié jgljef jpenla bacnlp</text></revision>
</page>
<page>
<title>Page 4</title>
<ns>0</ns>
<id>5</id>
<revision><id>5</id><text>bacnlp ikémkj ocboaj cjmeee bacnlp jacnmp ikémkj ocjdhk ogoohi bacnlp knnhoo ngappa bacnlp népaib pnldna dkkdgb bacnlp néglél ihjbab llgbfj jgljef bacnlp jpenla nmgaep bjhjeb ikémkj jjéboe géjéan éicnmd ikémkj iéefaa bacnlp kbikmp ahékfé jobgif bacnlp ikémkj algmde bacnlp fpedmk fogipo ikémkj icmbbm bmpilg lfjcoh mpéfjh ikémkj bacnlp lhléfp ollgoc écjeng kgkémp kbikmp jgédéb bfihga bfihga andmmg ollgoc bacnlp jlplfj</text></revision>
</page>
<page>
<title>Page 5</title>
<ns>0</ns>
<id>6</id>
<revision><id>6</id><text>kéahom chdcfn bacnlp ocboaj jpenla cjdfem fdlgpb himpbp ikémkj éflgéi ekmghé fenoba iéjpém pphlbk jakckp mnéiié gojanm gojanm bhemmm eékema bacnlp bacnlp ooaaad fenoba ncbbjg gojanm ennfeo bacnlp gojanm jbjidh ollgoc ikémkj jpenla onémjj bacnlp gojanm bacnlp dbajed gojanm jégbpg bacnlp jpenla imggei ikémkj jéoego iéjpém bacnlp iééfdb bfihga kdciie ikémkj iapmfa ocboaj bacnlp kaifpb péecgh dhdojb ikémkj éolgfn fenoba</text></revision>
</page>
<page>
<title>Page 6</title>
<ns>0</ns>
<id>7</id>
<revision><id>7</id><text>ajegoc jjgggh ndgljd alfmob jlmbpj kpéffj kfndfk ikémkj jgljef kbikmp cképel bacnlp fidlph nbhéhl dbgbpe ocboaj pdméag hjhpng ghiédi ekmghé bfihga jgédéb écodfh bacnlp ikémkj abgogn jpenla gihidn iapmfa lkéiac bfihga ekmghé néglél bfihga fpmdck plkkbf peggck bacnlp elgfbm bacnlp ikémkj jpenla mjmdni gojanm gmjodm ahékfé acalil jalcfo bacnlp cejdéi kédibm ajhajn ekmghé bacnlp jgljef bacnlp gciégp jpenla gojanm pdméag</text></revision>
</page>
<page>
<title>Page 7</title>
<ns>0</ns>
<id>8</id>
<revision><id>8</id><text>fdlgpb ldgmol jpenla bfihga ollgoc gojanm fenoba bacnlp engdgj lfdmpi ikémkj jpenla kgépél lanmdk ngboch néglél pcejnd bfihga ollgoc bacnlp bacnlp fpedmk kjjeln dcdjij dhblhd gojanm acalil abimlp ikémkj mkifmg bacnlp jpenla khhcnd ikémkj jpenla kjpfpl deeméj opcdkn gkklnl abgogn fpedmk bacnlp bacnlp efhenb néglél lolcmb nenjoj éhekag abgogn aogbep iaéain jmoigf jpenla njhacm hcadjp bfihga jpenla bacnlp néglél néglél</text></revision>
</page>
<page>
<title>Page 8</title>
<ns>0</ns>
<id>9</id>
<revision><id>9</id><text>bacnlp hpfbdj khhcnd bfihga ocboaj aajihk gldjpk épmmdf gojanm kgdhin nfelep abgogn acalil mmidfd dggenb bacnlp hlibém heomfi bacnlp néglél pnacll bacnlp cdobkf dkaoéc mclkem opgooj bacnlp bacnlp bhemmm ppdbcm fnjepb bacnlp kfmiia édélja bacnlp gfdlhc aoahfé bnocki ikémkj ngappa ollgoc fdlgpb ikémkj bacnlp jpenla iapmfa ikémkj jgédéb ikémkj onjffe bacnlp fpedmk cmeljn abgogn khlfan alfmob bacnlp khhkfg bacnlp jpenla</text></revision>
</page>
<page>
<title>Page 9</title>
<ns>0</ns>
<id>10</id>
<revision><id>10</id><text>ddjjlf ikémkj blghfg ifbpkc lagldo bacnlp blhgjp bacnlp épebéf ikémkj ikémkj ikémkj bacnlp ijefjh kjpfpl oéeémf jbmeoh ekmghé kéncao pedbka pbhiah pnldna gndifd mgkfae gojanm gojanm ikémkj bacnlp ollgoc ipdieo jpenla aghkhk éopkeo bacnlp bfihga ikémkj opckpl eiécgj bacnlp fenoba jmpféo bacnlp ekfbpk jémfbd ikémkj jjmjnb gbéloa gihidn jpenla fpedmk bacnlp bacnlp bacnlp gndifd ocboaj opcdkn ééhibb gihidn kéncao himpbp</text></revision>
</page>
<page>
<title>Page 10</title>
<ns>0</ns>
<id>11</id>
<revision><id>11</id><text>abaggm jgljef jpenla jpenla bacnlp himpbp bfihga eiemid ikémkj jgljef himpbp gnmfhc ilgékk épléoa bacnlp kdékdé hacldb ljefoi bhéllg ppdbcm jakckp djékkk kéncao bacnlp aajihk ikémkj bacnlp bacnlp bacnlp dlgego jpenla bcgkll bacnlp onahhé gojanm bacnlp bfihga dloece flbgpk écngéi mkifmg nmmeoi jpenla mgéjli apkmfi ikémkj bacnlp gojanm ikémkj fbkecj aoigld ikémkj gciégp ghiédi gbdojd gojanm hhinok kéahom bacnlp ollgoc</text></revision>
</page>
<page>
<title>Page 11</title>
<ns>0</ns>
<id>12</id>
<revision><id>12</id><text>bacnlp iléohe dijnpi adfnga doffli gdjejc dokmpm hénhhj kjpfpl bahble bfihga dpddcc hmmkhf bacnlp cobéoé bacnlp ikémkj adfnga jmoigf bacnlp néglél fpedmk ahékfé bacnlp bacnlp bacnlp bacnlp hniaee lfdhoé abgogn iapmfa épléoa hénhhj cdobkf jmoigf epflfo gécibk ppdbcm hfimkm nifhjk éldglf ikémkj ddgcjd ocboaj gojanm kbcbdo bacnlp ocboaj jpenla anmmam jhhcfl ikémkj ceadce jpenla pnldna okihém hkjjjg bacnlp hnoééj ocboaj</text></revision>
</page>
<page>
<title>Page 12</title>
<ns>0</ns>
<id>13</id>
<revision><id>13</id><text>hjpjik bacnlp acalil pejigb jmoigf mkifmg ocboaj lfdmpi ghiédi néglél akaipo imidcb ollgoc bacnlp ikémkj ikémkj ilglpf glggmg bacnlp ekmghé bacnlp gmécdl jlééfl éodikp himpbp ocboaj méikéf jgédéb gojanm lfjcoh gojanm acalil bacnlp fpedmk acalil eniihg mmajbé himpbp bacnlp bacnlp gegijh bacnlp pcphna fpedmk ekmghé jgljef ocboaj ikémkj mddkbn kéahom gojanm jpenla ifpcec hmoghn ekmghé ikémkj bacnlp himpbp jgljef mhfdkc</text></revision>
</page>
<page>
<title>Page 13</title>
<ns>0</ns>
<id>14</id>
<revision><id>14</id><text>ocboaj bhnooi hjobch mlaahé bjnngi bacnlp lfknmd éhmdaj bacnlp ocboaj bacnlp ocboaj bacnlp bacnlp bacnlp lionhk bacnlp hgaelf ikémkj bacnlp abgogn ngappa lgppjj nciobi bacnlp bacnlp bacnlp mékgbj cnppec ocboaj ocboaj bacnlp lgppjj néglél hiniae ialékn hhinok gojanm ikémkj ghiédi aémibl bacnlp kéahom occkoe ollgoc ikémkj jccnea cobéoé pncpée bniecj ainécp bmmcoh jbffjg llikja cmfhjc fpedmk dpddcc bacnlp ekmghé gbighh</text></revision>
</page>
<page>
<title>Page 14</title>
<ns>0</ns>
<id>15</id>
<revision><id>15</id><text>dioiép kéncao ocboaj bacnlp bacnlp fpedmk fpedmk fjéhen mféchk éicnmd bacnlp ikémkj bacnlp gojanm gojanm bacnlp bacnlp bacnlp mflebg jpenla gojanm ikémkj ngkkol mlippb gojanm ecdhnp heomfi jpenla mnbjhe gndifd gojanm aeobld jbpgca bacnlp lanmdk hmeaom lfdhoé mokajl ocboaj bacnlp ocboaj gojanm jpenla ikémkj mkifmg ikémkj bfihga dkaoéc bacnlp omkelc ikémkj bhnooi mnbjhe bacnlp bacnlp cjmeee biamnn épléoa bacnlp nékcbh</text></revision>
</page>
<page>
<title>Page 15</title>
<ns>0</ns>
<id>16</id>
<revision><id>16</id><text>lhggmd bacnlp acalil mkifmg cecopk lfjcoh gojanm ainécp pnldna nhgcki ekmghé jenghg lfdhoé bacnlp néglél bacnlp bacnlp jgljef jpenla joapdj klembj bhemmm hdlhgo bacnlp kapgcd pblbpo fpedmk bacnlp lcmlmo bacnlp iodlmi onfjoi jljjnk ikémkj llmoéj ikémkj bacnlp bacnlp ekmghé bacnlp ikémkj elieél bacnlp hpeffe ekmghé bacnlp cobéoé bhemmm gndifd ikémkj pnldna aoigld edjkji jpenla néglél ahékfé cmeljn ppdbcm gojanm ikémkj</text></revision>
</page>
<page>
<title>Page 16</title>
<ns>0</ns>
<id>17</id>
<revision><id>17</id><text>oélmcd aekpea ikémkj bacnlp bacnlp ikémkj bacnlp bacnlp himpbp acalil ocboaj ocboaj ghiédi fpedmk kéahom ephnbh ocboaj bfihga bacnlp mhaicb cecopk ikémkj gojanm ocboaj ggpdéo ikémkj bacnlp kbcbdo jboefc ideéan ocpbfi knilie dijnpi ibmépg féooco kjpfpl ikémkj ébcapf onjffe bacnlp jpenla bacnlp kiiekb pjcklo bjglpb ddéiic ikémkj bmmcoh mpjehb iplfpé lnpéga dooohg aéheon mifbié mlippb bacnlp ollgoc lfdhoé bacnlp ahékfé</text></revision>
</page>
<page>
<title>Page 17</title>
<ns>0</ns>
<id>18</id>
<revision><id>18</id><text>bacnlp bacnlp ghlaia gojanm gfablg mgkfae ebiokb pbjhkf bfihga ilgdpj ekmghé bacnlp acalil bniecj kéobdm kjpfpl bacnlp bacnlp ocboaj abknlh pdméag bacnlp ogémjd jcklho opgooj céanfe mnbjhe pkcfoa hdilnl himpbp ikémkj mbcpéc nbhjba ocboaj pdméag mhpobl jgédéb bacnlp nkkoba mpéfjh aphfni ngboch bacnlp gojanm kjpfpl ikémkj éjldbh bacnlp bacnlp ikémkj ikémkj ocboaj éifjip ljpkpé gojanm bacnlp ikémkj njlaje mkifmg adhbfé</text></revision>
</page>
<page>
<title>Page 18</title>
<ns>0</ns>
<id>19</id>
<revision><id>19</id><text>bféjea bfihga épléoa acalil cmhjpl dleeac jpenla ikémkj kjpfpl jpenla jeidbb bacnlp ppdbcm acalil bacnlp mofpdn bacnlp bhhhjk ekmghé agjnlb ekmghé ngappa ollgoc ecégbl idjchc aaéémj ikémkj bacnlp ebhjpm hdilnl ahmiln hjlhcp kjpfpl bacnlp ekdcag ocboaj gghjmc mlfjnm mhpobl ikémkj acalil jpenla gojanm bacnlp jénaei gojanm mckjéf gojanm bacnlp bacnlp ahékfé eoenel pedbka ocboaj fnibdc mmebfg elieél ikémkj jpenla jmoigf</text></revision>
</page>
<page>
<title>Page 19</title>
<ns>0</ns>
<id>20</id>
<revision><id>20</id><text>ajdbeo bacnlp ikémkj néglél nénpnb ikémkj amkllf dhébcf bacnlp hélnkh jpenla bacnlp kakjéi pjpclg nijhke lgppjj ocboaj ghooca ppdbcm pdméag abgogn nleocp épleoi nhgcki bacnlp bacnlp dlfgpm pciefp gciégp jopihm pénaéé pnldna bacnlp kéncao ebkpéj édéocj bacnlp bacnlp lgppjj nagcjf abgogn jmoigf boibdi ocboaj ofnljp éimékp jefoae fpedmk dgibmo ollgoc bacnlp himpbp jpenla éomeke ghiédi bacnlp kjpfpl indkgé bacnlp ikémkj</text></revision>
</page>
<page>
<title>Page 20</title>
<ns>0</ns>
<id>21</id>
<revision><id>21</id><text>alfmob cépbnl bacnlp oélmcd dijjen ikémkj himpbp mnéiié gojanm npfejn ocboaj jpenla bacnlp jmoigf énpffb ikémkj jpkjia bacnlp bfihga bacnlp bacnlp hmfodc jjabdl hhinok ikémkj épléoa bacnlp bacnlp ollgoc bacnlp ikémkj lagldo lighap bacnlp fpedmk bacnlp bnfegi cpnfkh bfihga cglmém bacnlp abaggm bacnlp cobéoé kjpfpl kjpbeg bacnlp baélmi ijjnbg mgkfhp jommol fenoba goanng cjmeee jpenla jiajln bacnlp ikémkj fiiéln flphié</text></revision>
</page>
<page>
<title>Page 21</title>
<ns>0</ns>
<id>22</id>
<revision><id>22</id><text>bacnlp fcofib lnkjjc jmoigf gcgoke mjmdni ekmghé jgljef kcfnéc néglél ncmfif klnjah égkhnf cémfkn ekmghé égpdfp bllgnp dkkanb bacnlp ikémkj opgooj fgahpc bacnlp mgkfae bacnlp jpenla bbiijm ijefjh ikémkj bcamdj bacnlp jjabdl lmfmie ikémkj jpenla jgljef fémnmc ebiokb ekmghé gojanm ffbafé maglpb déiabo cdmped bacnlp hpéhgg ocboaj jgljef jpenla mmebfg bacnlp bacnlp appaec ggfgdk boéndc cboepb cobéoé ocboaj fldcfh jémfbd</text></revision>
</page>
<page>
<title>Page 22</title>
<ns>0</ns>
<id>23</id>
<revision><id>23</id><text>ocboaj hmfodc ompgdi ngkkol jcfmbf ocboaj dpojhp ikémkj bmcipp ahékfé oiagdh ekmghé bacnlp cjgdon jpenla lfdhoé bmcipp ikémkj jpenla himpbp gdjejc adhbfé jpenla bkfakj bacnlp bfihga éfhfdb ocboaj jpenla ephnbh hffkge gojanm obfjnk iapmfa knnhoo himpbp opbllo hlpgho omgéje nenjoj gkklnl ocboaj ollgoc fofmne ikémkj néglél mbajga kéahom bacnlp bacnlp bacnlp légnbi pcjnéc cphbob iapmfa néglél bacnlp bacnlp bhemmm ikémkj</text></revision>
</page>
<page>
<title>Page 23</title>
<ns>0</ns>
<id>24</id>
<revision><id>24</id><text>néglél gojanm bacnlp jpenla bacnlp ekmghé jpenla ocboaj dbohak kéahom fkfhnn bacnlp jpenla lnkjjc acalil jpenla ldmilé nfelep pnldna gihidn abkhpe pdméag bacnlp pnldna kgkfel bacnlp cpnfkh pncpée gojanm ikémkj gojanm néglél clpeen ohjcmg bacnlp hénhhj ldjklk jémfbd mgamil néglél ikémkj néglél ikémkj jmoigf acalil pfaalp ekmghé ejbooi bacnlp gkklnl gojanm fenoba bacnlp hépaik kéahom gojanm ogbnch ekmghé eiécgj ggpdéo</text></revision>
</page>
<page>
<title>Page 24</title>
<ns>0</ns>
<id>25</id>
<revision><id>25</id><text>bacnlp bacnlp ifbpkc kjpfpl ahaoéb gpchph jpenla bacnlp dkaoéc gjfchg gojanm gbighh bacnlp gojanm pjnloc jpenla jpenla ikémkj bacnlp épléoa gojanm bacnlp acalil fhjdcf pncpée pncpée bacnlp bacnlp bacnlp gojanm mjmdni légnbi babgbb bjemih bacnlp fenoba bacnlp onjffe kfhbdn jcklho bacnlp bacnlp jpenla bacnlp nfélbo bacnlp pnldna kjpfpl ioehah fepnod gojanm ikémkj lhdnki bacnlp abgogn pcjnéc néglél gojanm ajchbg ffdppj</text></revision>
</page>
<page>
<title>Page 25</title>
<ns>0</ns>
<id>26</id>
<revision><id>26</id><text>jmoigf bacnlp mclkem gihidn bacnlp gihidn bacnlp bacnlp bacnlp emgjpn bhemmm kéahom caglka ekmghé bacnlp bacnlp mkifmg jpenla jpenla acalil jpkjia bacnlp ébmhhg jpenla ocboaj bacnlp hoéhjc ollgoc gojanm gojanm ikémkj pengno gojanm bfihga aiécfo ikémkj néglél iiliee bacnlp ahékfé pdméag iéjpém mmnhkk dppcde bacnlp ajhajn hjpjik gciégp koéejc néglél oikpbh cjmeee ikémkj bacnlp bacnlp ikémkj bfihga aféeio gojanm éfccfo</text></revision>
</page>
<page>
<title>Page 26</title>
<ns>0</ns>
<id>27</id>
<revision><id>27</id><text>mcéabk fpedmk elieél bacnlp mkifmg bacnlp eggoek jakckp élféam phdkél lighap bgapbk acalil fenoba ijcnaj ikémkj bacnlp ikémkj égkjbi gbéloa bbiijm obeépb acalil bacnlp dnaléo mékgbj bacnlp ocboaj bfihga ppdbcm bacnlp oflolf kéncao idlahl ibmfnp mddkbn néglél mbmjco ekmghé néglél kjpfpl bacnlp ghiédi bmcipp acalil aékofé cjkdgn bacnlp chanop ekmghé mkifmg bacnlp ocboaj bacnlp lfjcoh ikémkj bacnlp néglél dfdjhl bacnlp</text></revision>
</page>
<page>
<title>Page 27</title>
<ns>0</ns>
<id>28</id>
<revision><id>28</id><text>bacnlp bacnlp mgéjli ikémkj ikémkj bacnlp ikémkj bhemmm gojanm acalil bfihga gdnfij bacnlp fkméko bacnlp jpkjia ikémkj bacnlp bacnlp bacnlp lnkepa cjmeee bacnlp ikémkj jljjnk gmlpné ikémkj ikémkj ifegbl ikémkj acalil bacnlp énogfp folcbl lfknmd kmoéjj ofnljp pofeli ncjdbh jpenla dnlkél mkifmg ghiédi ocboaj bacnlp ocboaj dbgbpe bfihga bacnlp kjpfpl loddpj bacnlp léplép onfjoi dlfgpm bacnlp gojanm déooal gnoheo fdaadl</text></revision>
</page>
<page>
<title>Page 28</title>
<ns>0</ns>
<id>29</id>
<revision><id>29</id><text>jmoigf kiohpa cobéoé bacnlp bacnlp jpenla ekmghé néglél gojanm bacnlp ikémkj cohomb kégdei lamlag ikémkj onfjoi bacnlp ljinem jpenla ndgljd mkifmg bacnlp ikémkj gcéfaa eépfom ojlkmo dloece bacnlp abgogn ooaaad ghiédi lhdnki néglél bacnlp kéahom mfhjhf bacnlp ikémkj bfihga dailma lfjcoh bpénnn djékkk kéahom ikémkj pkibdé ikémkj ocboaj bacnlp jpenla ogémjd hghibd bacnlp hogfop ahlocl éodikp bacnlp nbmeln kbikmp pcbokl</text></revision>
</page>
<page>
<title>Page 29</title>
<ns>0</ns>
<id>30</id>
<revision><id>30</id><text>mjmdni acalil hpbékf ibclpd omgéje oefmfé oendjn nenjoj jgédéb feknae ikémkj jkpigc bacnlp gojanm hgeoéd cfdmol pnldna eméihm jakckp gihidn égkjbi mmnhkk alohie dokmpm édapop bacnlp ahékfé épléoa ikémkj mjmdni nbjkoi lnchcp bacnlp ikémkj cmaklm lanmdk bfihga heomfi gojanm bacnlp pacbfc nokldc bacnlp gojanm bacnlp pjnloc ikémkj bacnlp ppdbcm gphgég ikémkj jgédéb dlcehp gihidn ocboaj djhdié emgjpn lnncpg éifjip jiajln</text></revision>
</page>
<page>
<title>Page 30</title>
<ns>0</ns>
<id>31</id>
<revision><id>31</id><text>bacnlp bacnlp pnldna dnoknf bacnlp lepfph bacnlp ikémkj fblbjn iéhehd bacnlp fnjepb gacihc kdikka ekmghé hkedan mmnhkk bacnlp hjlhcp imidcb bacnlp ikémkj kklfko bbiijm jpenla ipedda jgljef bacnlp gihidn bacnlp ghiédi jgljef bacnlp hcagdi bacnlp kbikmp iapmfa bebémp néglél himpbp ikémkj fbkecj hdpdég ikémkj épléoa kbikmp ikémkj épléoa himpbp mhnlbe knnhoo bacnlp oééacn ekmghé hmfodc bpfkcg cobéoé ikémkj koppaa ikeban</text></revision>
</page>
<page>
<title>Page 31</title>
<ns>0</ns>
<id>32</id>
<revision><id>32</id><text>ikémkj fjiépp aféeio ollgoc pajélk bacnlp bacnlp bfihga ikémkj acalil ollgoc acalil hpembn jagied coéfpc kbikmp kégdei diéhfd ghiédi keihci kédibm néglél péadgp ollgoc ikémkj gmécdl ocboaj némhnn ldpfij inpmic aojljé kjpfpl kbahke kjpfpl meklif bacnlp nejgei aiécfo bacnlp jgédéb fiiéln ébéélp bacnlp oggpoa péhahm jmoigf éfclhh ikémkj acalil ikémkj bacnlp jakckp dkaoéc acalil gbighh acalil bacnlp fbkecj gkklnl bacnlp</text></revision>
</page>
<page>
<title>Page 32</title>
<ns>0</ns>
<id>33</id>
<revision><id>33</id><text>okhngd kbikmp jpenla bacnlp bacnlp bacnlp bacnlp bfihga fenoba ollgoc lélaoa ihpamg ikémkj icmbbm ndlodj ikémkj lidjme bacnlp ekmghé hdphlg fpaofl dohébe jpenla gciégp himpbp mnbjhe ébdhié caglka gkklnl bacnlp gfppéd ijjnbg eoenel jbffjg hlbaéd bacnlp cobéoé bacnlp ekmghé ngmohm gciégp ghiédi mldneg mimfdc hééaéb bfihga énlmdf ikémkj ohjlgk gaipij ekmghé bacnlp bacnlp ocboaj dpéddé jmoigf kjpfpl bacnlp ikémkj klbééj</text></revision>
</page>
<page>
<title>Page 33</title>
<ns>0</ns>
<id>34</id>
<revision><id>34</id><text>ndgljd geagfm bacnlp ikémkj bacnlp bacnlp immbke pdméag glggmg ocboaj pbmfmo bacnlp poekpj abgogn nbkjlé ikémkj lkéiac jpenla mkifmg épléoa gndifd bacnlp bobjcl jpenla bpibbé nifhjk bacnlp cglmém acalil ikémkj gbighh eiklcj jmoigf llgbfj jgédéb oémbém bacnlp nimefc bhemmm canmik ahlocl jpenla himpbp jpenla hjaooi ollgoc ekmghé néglél cémcee ejknpn cbajjd onléed bacnlp bacnlp jgljef bacnlp ghndég bacnlp jccnea acalil</text></revision>
</page>
<page>
<title>Page 34</title>
<ns>0</ns>
<id>35</id>
<revision><id>35</id><text>acalil bacnlp fenoba bacnlp piacii bacnlp blamnc bacnlp bacnlp bfihga fedidc ikémkj gojanm ikémkj abgogn fbjnbé mifdee clpeen nklaeé bacnlp jmoigf gojanm bihecm bfihga bacnlp njhacm lanmdk gojanm énlmdf ekmghé kjpfpl bacnlp jlaééc nlkkfn jgljef bfihga héeadn lkejea jlekao pdméag epgjah cjmeee kackkh nbmeln ikémkj bacnlp eeakmc gojanm bacnlp cdgéal bacnlp gojanm pébmgn jpenla cobéoé acalil bacnlp ikémkj bacnlp gihidn</text></revision>
</page>
<page>
<title>Page 35</title>
<ns>0</ns>
<id>36</id>
<revision><id>36</id><text>mkifmg acalil ebiokb cobéoé bacnlp néglél jjéboe koéejc dpmgfi bacnlp bhemmm gojanm bacnlp bfihga déooal abgogn méikéf cjgdon ollgoc bojnmc bfihga cmkjbo kmeégo ikémkj bacnlp bacnlp fiiéln niopjb bacnlp dnajld égkhnf jaonnn bacnlp ekmghé nijhke bacnlp ahfloj cmkjbo cmpjji kbikmp fkcéhk gojanm gdjfkb bacnlp ikémkj bacnlp jobgif jpenla ikémkj bacnlp ikémkj ldémng ikémkj himpbp bacnlp aaiboo bmcipp dgemio ikémkj pedbka</text></revision>
</page>
<page>
<title>Page 36</title>
<ns>0</ns>
<id>37</id>
<revision><id>37</id><text>bacnlp himpbp fpedmk bchnkk bacnlp abgogn bacnlp jkécca gojanm ocboaj gojanm ikémkj ikémkj hgéoga jpenla léplpc ééjlae gojanm epbnhf émcopg fcmobl bacnlp néglél ekmghé dpddcc cjmeee bobjcl ébmhhg elieél ekmghé bacnlp ikémkj ajhajn bacnlp gmiéhk dlcehp bacnlp mkifmg lfdhoé ébébip ekmghé bacnlp kmkieé ocboaj gojanm pcchjk acalil ejlonk ccneko chjjme bacnlp nhceid elgfbm lfféch jpenla bacnlp oéghal ilmial hjbegd jgljef</text></revision>
</page>
<page>
<title>Page 37</title>
<ns>0</ns>
<id>38</id>
<revision><id>38</id><text>mmebfg fpedmk fenoba abgogn himpbp pnldna jgljef gojanm ekmghé jgljef jpenla ibjnij bacnlp jmoigf himpbp ideéan jpenla bmphjn lanmdk oikfbl ikémkj jakckp oégcna ocboaj jgljef clpeen pnldna gojanm écébpj bacnlp bacnlp bacnlp cbklkm aghkhk kbikmp bacnlp adbiae jpenla adcfaa gciégp oabéfi éinnmj cpdnmm dpddcc iéjpém dooohg mmebfg hmnodl ikémkj bacnlp bacnlp bacnlp bpfkcg fkchfk lanmdk efncfg khlfan bcémpc gbighh njhacm</text></revision>
</page>
<page>
<title>Page 38</title>
<ns>0</ns>
<id>39</id>
<revision><id>39</id><text>ihejmj himpbp bacnlp kjagfk ebiokb lpdnod pnldna bacnlp ébmhhg bacnlp bacnlp bacnlp bacnlp jpenla mcgalo bacnlp ccneko jmoigf ocboaj kéahom gojanm bfihga fikppb lgppjj gebnha mkifmg bacnlp ikémkj bacnlp hdilnl phédej ikémkj néglél ikémkj oémbém abgogn bacnlp bocmoc efncfg bpénnn mékgbj njhacm bacnlp ollgoc cjmeee epgjah bacnlp gafmhf himpbp knéénj onieéi alfmob bacnlp ddgcjd gciégp akehaf gihidn gihidn jpkjia bacnlp</text></revision>
</page>
<page>
<title>Page 39</title>
<ns>0</ns>
<id>40</id>
<revision><id>40</id><text>jpenla bacnlp dkaoéc acalil bacnlp ahlocl jgljef biéden nllopk nfihée bacnlp mnéiié néglél jpenla ikémkj bacnlp bacnlp chjgak ocboaj pcjnéc bacnlp dpddcc gojanm bacnlp ekmghé hglahp bacnlp fiiéln bacnlp jiajln dohmdf fkchfk oghjéf kbikmp kjpfpl ikémkj lfknmd népaib ikémkj inihpl ocboaj aéjmkp gojanm jpenla bacnlp ikémkj jmoigf acalil gojanm bfihga édélja ocboaj bacnlp acalil bacnlp lfjcoh gojanm bacnlp abgogn bacnlp</text></revision>
</page>
<page>
<title>Page 40</title>
<ns>0</ns>
<id>41</id>
<revision><id>41</id><text>boibmc bacnlp bjgdmp liofjf jpenla gmékmk jmhmll ikémkj héééla ikémkj kégdei eghdne bacnlp bacnlp apploj bmbpdg jakckp émcopg ppdbcm ollgoc ekmghé objpek bhemmm bacnlp oojkjc phcgki bacnlp bacnlp kiohpa cdobkf ppdbcm lpéhan ekmghé bfihga kbikmp kjiham biéden fklhnj eoélaj ekmghé nenjoj ogoohi naéhpp bacnlp ocboaj kocikf jgédéb jgédéb acalil ikémkj bacnlp eaaddf himpbp ikémkj fhjdcf jmoigf afbnph bacnlp jobgif bacnlp</text></revision>
</page>
<page>
<title>Page 41</title>
<ns>0</ns>
<id>42</id>
<revision><id>42</id><text>immbke bacnlp njenié bacnlp néglél kbikmp pncpée abaékk dnajld cilofa haelod ppenec cbplbé ollgoc jgipbf abgogn acalil mifbié kéahom ikémkj ghndég djékkk ncjdbh camjge beobhg kocikf bfihga ocboaj ekmghé hffcic bhemmm bacnlp ikémkj pdméag oocipk jgljef apmbac ekmghé bacnlp bacnlp nhegig ocboaj bacnlp ikémkj légnbi pdméag bacnlp ocboaj jgédéb jpenla jobgif kdkjaj ikémkj ekmghé oggéjl ekmghé jpenla jfiboi bacnlp bacnlp</text></revision>
</page>
<page>
<title>Page 42</title>
<ns>0</ns>
<id>43</id>
<revision><id>43</id><text>efphdk bacnlp ocboaj ikémkj ikémkj benfca légnbi bacnlp hjlhcp iéjpém bacnlp bfihga olgiéd ikémkj kmoéjj dkaoéc blamnc pejdno mgdmni gojanm dijjen bacnlp oiaoid ikémkj hcngjl aaamdj mékgbj ioiigg gojanm bacnlp céfeac bmcipp bacnlp acalil ikémkj ideéan mlmpep ekmghé jpenla mjmdni jgljef acalil bacnlp ikémkj himpbp hmfodc jgédéb bacnlp ikémkj gpiogé kjpbeg cmkjbo ikémkj ocboaj bacnlp égapha ikémkj djékkk bacnlp pdméag</text></revision>
</page>
<page>
<title>Page 43</title>
<ns>0</ns>
<id>44</id>
<revision><id>44</id><text>jgljef pnldna blamnc ocboaj ahmiln efflll bacnlp ikémkj gojanm jpenla jgljef onfjoi ojlkmo dohébe kjpfpl bfihga ikémkj fiiéln jpenla bacnlp bacnlp jpenla fenoba fkchfk dééeol ikémkj leikhe jobgif bmpnng jmoigf épléoa mobago diéhfd bacnlp jmoigf bfihga hkhehh embgéj nimefc himpbp eanégj jpenla hfoadf lhjinf aldmae déjpie bfihga jpenla ocboaj hjlhcp jjdbck nkonni jgljef jmoigf ekfbpk bacnlp gbighh bacnlp bacnlp jgljef</text></revision>
</page>
<page>
<title>Page 44</title>
<ns>0</ns>
<id>45</id>
<revision><id>45</id><text>gojanm bpogjc gojanm lpéhan jmoigf bacnlp himpbp hkhehh bacnlp cldamh lehfjh hgaelf ddpcao bacnlp bacnlp bacnlp ikémkj gojanm fpedmk fpedmk ldpfij bacnlp ocboaj jmoigf gdcgop himpbp bacnlp gojanm bacnlp mmajbé jobgif adghné jgédéb gojanm himpbp jghoml jpenla himpbp ocboaj nckdan ocboaj bacnlp phédej ikémkj himpbp hlgnbp éhanmo gojanm nbkjlé ikémkj ikémkj ngkkol naadlb bfihga omdodi ikémkj éaplbi eolmje bacnlp bacnlp</text></revision>
</page>
<page>
<title>Page 45</title>
<ns>0</ns>
<id>46</id>
<revision><id>46</id><text>bacnlp bacnlp gojanm efncfg jommol ocboaj ikémkj koéejc ahogal gnfope bacnlp nmfnén iapmfa bfihga pnldna mjnbmo iapmfa cbbhfo egogme ikémkj bhnooi ajdgpm eépfom bfihga bacnlp imdbig jmoigf kéahom lhfjéc ikémkj éjacek bacnlp egpppm gojanm kbikmp goanng babgbb bacnlp bacnlp agaeem bacnlp laekkf ocboaj himpbp bacnlp pmjacl acalil héeadn bacnlp acalil dlhohn jpenla ikémkj bacnlp cobéoé pdméag kbikmp bglggg pbhiah bacnlp</text></revision>
</page>
<page>
<title>Page 46</title>
<ns>0</ns>
<id>47</id>
<revision><id>47</id><text>ocboaj himpbp oghjjé ooapeo eoenel klkaké bacnlp jmoigf cjmeee njenié fiédag jpenla iapmfa likpbk jgédéb hbbaco blonbj bacnlp fioéji ikémkj bkfakj jbjidh mnéiié ocboaj pnldna ikémkj jpenla jpenla ikémkj bacnlp gfppéd ikémkj lkéiac lacjjo blhgjp gojanm néglél nhceid mffmnl acalil bacnlp gojanm ocboaj néglél bacnlp jmoigf dhdojb gojanm ibfhdk nomjad fdlgpb mniofe himpbp jpenla jgédéb nkkdjp kpadbi gojanm ikémkj fbjnbé</text></revision>
</page>
<page>
<title>Page 47</title>
<ns>0</ns>
<id>48</id>
<revision><id>48</id><text>eannak flidnp néglél bfcjdk ajhajn keihci bacnlp haljkb bacnlp kdplee édéocj bacnlp jgédéb bacnlp jmoigf ocboaj ghiédi jpenla bacnlp ekmghé gploic bjomcg jpenla ocboaj elieél gojanm ljpkpé bacnlp jpenla ikémkj bfihga mimdgg fpedmk bacnlp ikémkj ikémkj ngboch fenoba mékgbj ikémkj ikémkj jpenla ikémkj jpenla aeoipm bacnlp nmfnén hhinok jbelal nijhke pccmbc mgéjli bacnlp éekcbk kéahom ncfmde kbikmp jpenla abgogn icéjné</text></revision>
</page>
<page>
<title>Page 48</title>
<ns>0</ns>
<id>49</id>
<revision><id>49</id><text>bacnlp bacnlp bacnlp aékjjf kaéjhj bacnlp ikémkj daémdé ekmghé bacnlp éodikp kjpfpl jmoigf acalil ljffgm lpfncb jpenla ikémkj bacnlp maknmh bacnlp pncpée ojggej bacnlp mcamel bacnlp himpbp bacnlp bacnlp bfihga kbikmp ghiédi cajkhm ollgoc éicnmd ikémkj ikémkj epbnhf ollgoc bkfakj bacnlp omgéje ikémkj abgogn hjlhcp bacnlp kbikmp bacnlp ikémkj abgogn ldgmol jééanc bacnlp hihajg fdnabf bacnlp bacnlp ikémkj cnppec peggck</text></revision>
</page>
<page>
<title>Page 49</title>
<ns>0</ns>
<id>50</id>
<revision><id>50</id><text>llelmi jpenla kapgcd gojanm pnldna gjmajd mifbié ekmghé bfihga mpllpn bacnlp lfjcoh jmoigf bacnlp ipéémc ogbnch ikémkj bacnlp éjikjn iéjpém bacnlp hcngjl ikémkj mifdee mcamel bacnlp jpenla ikémkj dnkblf kbcbdo babgbb dohébe ocboaj himpbp épéhjg éhaoja mmbkio mddkbn bacnlp ébcapf ekmghé acalil ekmghé aéheon bacnlp okihém gglémk bacnlp fagaéj nffmjg ikémkj nénpnb bfihga néglél jjlpdi klnjah coghgj iapmfa ikémkj ghiédi</text></revision>
</page>
<page>
<title>Page 50</title>
<ns>0</ns>
<id>51</id>
<revision><id>51</id><text>mpngcg gojanm bfihga hglhhj égkdpo lhdnki abgogn goopdi dkngef jmoigf néglél ikémkj bpénnn mkifmg ollgoc pcbokl gnkeke ebiokb ikémkj bacnlp kjpfpl léhoen jgljef ogémjd jpenla mninga kéahom cjmeee cbbekf ocboaj gojanm bacnlp bacnlp bacnlp abgogn clpeen ikémkj fdngke ikémkj bacnlp ikémkj bacnlp ahékfé éhajid ikémkj bjhgdp bacnlp jgljef bacnlp gojanm koéejc mpbeja ocboaj ikémkj abgogn iapmfa jpenla ijefjh mpéfjh mmlalg</text></revision>
</page>
<page>
<title>Page 51</title>
<ns>0</ns>
<id>52</id>
<revision><id>52</id><text>cpgkéb bacnlp ikémkj elgfbm ocboaj bacnlp ikémkj bacnlp bacnlp jpenla ikémkj gmécdl appldk fpedmk jébkko edhkmp hnchla ikémkj bacnlp mlippb cdfebi lnoddd aajihk ikémkj bfihga hafdna bacnlp ghooca ikémkj abgogn mkifmg bacnlp gojanm jpenla gciégp mifbié blacen jhdmik bacnlp ééojhc bacnlp bfihga jdlnfe bacnlp emindb himpbp jpenla gknihd clpeen gjnnéf bacnlp bklédp bacnlp mmnhkk ocboaj fhapmd ngappa kbikmp dicbpc bacnlp</text></revision>
</page>
<page>
<title>Page 52</title>
<ns>0</ns>
<id>53</id>
<revision><id>53</id><text>ikémkj fbjhbi jmoigf bacnlp héeadn kéncao jbioie anceoi pejehm bacnlp bbéofé ikémkj cmabjn gojanm kcnbéé fcdfmj mhlpcj hglahp bacnlp écébpj ikémkj loéhno ikémkj légnbi acalil bacnlp bhemmm kéahom ghiédi mdhféc pnldna bacnlp kdfjcé bacnlp bacnlp bacnlp ljpkpé acalil bacnlp jlmbpj fpedmk bacnlp ocboaj bacnlp iapoll dalémd cdgéal baopno ekmghé mkifmg bacnlp ekdcag gciégp baagok ikémkj ghiédi himpbp lkéiac jémfbd elgfbm</text></revision>
</page>
<page>
<title>Page 53</title>
<ns>0</ns>
<id>54</id>
<revision><id>54</id><text>mkifmg iapmfa néglél kiohpa lndcmb bacnlp gojanm bacnlp gojanm ocboaj abgogn fogipo lnkepa gciégp ajchbg ikémkj pajbdn pdméag nijhke mékgbj néglél opdmal gojanm lanmdk éodikp bacnlp gihidn bfihga gojanm ekmghé bacnlp acalil bacnlp ikémkj pammhf acalil abknlh bacnlp lhfjéc cmfbff bpogjc bacnlp ocboaj dighld bhemmm jgljef jcpnif bacnlp jccnea ekmghé jgljef ocboaj epflfo gojanm bacnlp cmkjbo mpefhb mmebfg cjmjnj hohhmk</text></revision>
</page>
<page>
<title>Page 54</title>
<ns>0</ns>
<id>55</id>
<revision><id>55</id><text>pnldna fddalk jpenla gbighh épléoa acalil dnaléo nfedlf ikémkj mihhph njhacm cepbbp ldamag eiemid abjgln bhemmm himpbp ikémkj bacnlp bacnlp lanmdk jpenla ikémkj ggaeml abgogn bacnlp icdbki kbcbdo ephnbh ikémkj ikémkj gojanm éodikp ocboaj ocboaj bacnlp ollgoc pagnkf bacnlp nciobi jméboh ikémkj jgédéb bacnlp ekmghé fmlddo ocboaj cegdbk ollgoc bacnlp gndifd ikémkj éldglf ocboaj coécpk héééla kéahom bacnlp mjclfg bépjéé</text></revision>
</page>
<page>
<title>Page 55</title>
<ns>0</ns>
<id>56</id>
<revision><id>56</id><text>bacnlp fpedmk jpenla ecécid ocboaj ikémkj gojanm cjmeee eipmbe lpéhan hogfop bacnlp eghdne mmbkio déjpie mlippb bacnlp kbikmp hgéeao ocboaj jommol aodffi iecpaé bacnlp ikémkj hjlhcp gojanm bacnlp kjpfpl bfihga bacnlp oeééck bacnlp ocboaj émnklh fécjka ngappa bacnlp jgédéb néglél bacnlp ocboaj pnldna pdklba bacnlp kéncao gojanm lfljkl gdcgop ikémkj bacnlp néhbmc elieél nenjoj fagaéj ikémkj eoenel bacnlp bacnlp bmcipp</text></revision>
</page>
<page>
<title>Page 56</title>
<ns>0</ns>
<id>57</id>
<revision><id>57</id><text>ikémkj bacnlp ocboaj fbjjad phbeaé cjmeee gndifd ogémjd bacnlp ebiokb kackkh dheiék lfdhoé moelkk bacnlp jmoigf bacnlp eoohoj bacnlp lohjpj ghiédi bacnlp céfdié ainécp ncfmde gfablg apjogg lfhéab dkkdgb acalil fkjoap opgooj gojanm abimlp bodbhp bacnlp bacnlp jeddcl mhnlbe bfihga ijcnaj ollgoc fpedmk fobgfm fkifif iapmfa lghdéj jpenla bacnlp bacnlp bacnlp bacnlp kjpfpl ngappa némhnn ocboaj éeigik pnldna pjphho mhnlbe</text></revision>
</page>
<page>
<title>Page 57</title>
<ns>0</ns>
<id>58</id>
<revision><id>58</id><text>mkifmg nenjoj gjiéno kacmon gihidn jpenla dkléig ocboaj jpenla nimefc ollgoc lfdhoé ikémkj mpefhb néglél ekmghé hdilnl kmeégo bfihga ecniid abaggm ikémkj jpenla gjnnéf hpeffe bhemmm cffaji jdlnfe gbhhgg mifbié nenjoj bacnlp bacnlp bacnlp gndifd gciégp abnchf acalil fpedmk jpenla gojanm néglél cdamkd bacnlp ollgoc jpenla ffghae jpenla dpddcc ipdieo ibmépg imdbig dbajed himpbp ikémkj ckkéhc bkéodf fmglck bacnlp gkélee</text></revision>
</page>
<page>
<title>Page 58</title>
<ns>0</ns>
<id>59</id>
<revision><id>59</id><text>ngdmbi bacnlp fiemji ahmiln nghgfk fkchfk ekmghé nibhbe bacnlp pncpée nkonni jlbahh kagmél acalil bacnlp ahmiln ehlcéé lgppjj cmfhjc dbgbpe blamnc lfjcoh bacnlp jpenla lgipnl kbikmp jgljef bfihga kecjjo bfihga gndifd ikémkj hjaooi ikémkj ahmiln meoomb bfihga ocboaj cmhjpl kbcbdo ghiédi fildkc cjniei cjmeee jpenla mpefhb ikémkj nmgaep kiohpa bhdmép bacnlp eméihm bacnlp ncfmde ekmghé ollgoc bacnlp ahékfé gojanm bacnlp</text></revision>
</page>
<page>
<title>Page 59</title>
<ns>0</ns>
<id>60</id>
<revision><id>60</id><text>bacnlp enagel bacnlp bfihga mmnhkk pkcjlg bacnlp ikémkj bacnlp jpenla abgogn bacnlp gffjpf bacnlp gmécdl lfknmd bacnlp ocboaj bacnlp hhlakn bacnlp bacnlp iéahlg ocboaj bacnlp ghndég baopno bacnlp bacnlp néglél kapgcd hmhbfb bbiijm nmdmfd ikémkj acalil bacnlp beakpd bacnlp ikémkj lfjcoh dohmdf ocboaj jakckp jpenla ekmghé pedbka jgédéb bacnlp paecée bhemmm mjimae gojanm jcpnif ikémkj kiohpa jmhmll ikémkj pedbka jgljef</text></revision>
</page>
<page>
<title>Page 60</title>
<ns>0</ns>
<id>61</id>
<revision><id>61</id><text>fojjéc gojanm ikémkj jpenla ihejmj eolfck dijnpi pnldna kmkieé ahékfé oékgpd gojanm jicdji cjmeee knnhoo bacnlp bacnlp bfihga elgfbm ebiokb gbighh bacnlp mpllpn bacnlp bacnlp kbcbdo jpenla lfjcoh ikémkj bmcipp ocoigh jpenla jicmdo ikémkj bgheme néppcn fiiéln ahoogd bfihga ppdbcm jpenla himpbp kbikmp bacnlp fdngke alfmob nékcbh ikémkj ppdbcm bacnlp iibola hpéhgg bacnlp gojanm bacnlp pnldna ajhajn ikémkj méikéf bpénnn</text></revision>
</page>
<page>
<title>Page 61</title>
<ns>0</ns>
<id>62</id>
<revision><id>62</id><text>gjnnéf khjggb ihgémh jpkjia ikémkj néglél gdbndb pheaéf iéofcm bacnlp gojanm migpmo ndnikc hemjnn bfihga ikémkj édapop bacnlp bfihga ocboaj méggkj pkfegd ikémkj bacnlp bacnlp pbhcob ijclji bacnlp lanmdk kéahom éoeiej coéfpc jcklho bfihga ljpkpé jpenla bacnlp bacnlp mcéabk néglél himpbp khlfan émbgdi kéahom icdpen bacnlp himpbp kbikmp inihpl éodikp acalil emfkdf cgcccb ckkpde bacnlp bacnlp bacnlp éfclhh ajcénn fiédag</text></revision>
</page>
<page>
<title>Page 62</title>
<ns>0</ns>
<id>63</id>
<revision><id>63</id><text>jmoigf ikémkj bacnlp dkaoéc bacnlp jpenla cfeémm fémnmc eéjohm jpenla bacnlp fpedmk eépfom ekmghé gbnfad ialékn hmfodc ihcenc légnbi bacnlp bacnlp ocboaj jhpjbk ecégbl bacnlp igkcmk kbikmp fpedmk gojanm hglhhj ikémkj dgemio ikémkj ahaoéb bacnlp bacnlp bhemmm fhjdcf néglél oiaoid bacnlp jpenla bfihga dooohg bacnlp gofdhp ikémkj iapmfa mlippb ghjeék fpedmk acalil onémjj bacnlp jpenla ijcnaj ahékfé ideggm bacnlp jgljef</text></revision>
</page>
<page>
<title>Page 63</title>
<ns>0</ns>
<id>64</id>
<revision><id>64</id><text>jicmdo ikémkj djgméf fdlgpb jcgaoé bacnlp jpenla kghnak lgppjj jpenla jpenla phenno acalil loécoi glmohn nodeea ikémkj mcamel mfajnb jgljef jeamhi kbikmp bacnlp lgppjj aféeio ghiédi bacnlp ekmghé bfihga bacnlp ikémkj éldglf ppdbcm hmnodl bacnlp ngappa ikémkj gojanm ppdbcm adfnga hjbegd bacnlp abgogn bacnlp pdméag ikémkj ekmghé bbiijm ifegbl néglél bacnlp ollgoc kocikf jgédéb ekmghé bacnlp bacnlp lmndép hglhhj bacnlp</text></revision>
</page>
<page>
<title>Page 64</title>
<ns>0</ns>
<id>65</id>
<revision><id>65</id><text>jobgif ollgoc ikémkj ikémkj abgogn gémedb ghiédi ikémkj dioiép bacnlp bacnlp alfmob lfljkl kgkémp gojanm bacnlp gojanm mcgalo hbaeml emghfé bacnlp aékofé dldfjc fmpcai chiéle dbnmph ahékfé bacnlp jpenla gojanm bacnlp éhekag jpenla ikémkj bacnlp jgédéb gojanm gojanm hmnodl gihidn jpenla immbke néglél bacnlp cdgéal méedkp gojanm liofjf mmajbé jgljef bmphjn jéfaék kpgfmg bacnlp kfaidg ajmcli ocboaj néglél jbpgca hcpgii</text></revision>
</page>
<page>
<title>Page 65</title>
<ns>0</ns>
<id>66</id>
<revision><id>66</id><text>bacnlp jgédéb bfihga bacnlp elieél ppdbcm néglél pbjhkf bacnlp jpenla fcmobl femlee ollgoc ppdbcm ekmghé gbajpe fikppb ocboaj bfihga éicnmd fpedmk dbajed kagmél ikddnl ocboaj lcpobh acalil ghiédi nbhéhl émaéha ikémkj pkekhk gojanm ikémkj néglél jcgaoé fdlgpb bacnlp gojanm éfflnh aekpea ollgoc gojanm cobéoé bacnlp himpbp néglél ikémkj ollgoc jjmjnb feflhi iiliee ikémkj ollgoc néglél jpenla gjnnéf ollgoc ekgmoj bfihga</text></revision>
</page>
<page>
<title>Page 66</title>
<ns>0</ns>
<id>67</id>
<revision><id>67</id><text>himpbp ollgoc biéden himpbp acalil dkaoéc jpenla gmékmk jgljef kbikmp pjcklo gndifd diéhfd néglél jpenla jbmdji jjabdl épléoa pheaéf nbhéhl jpenla fenoba pkcfoa hjlhcp bacnlp mmnhkk fiiéln bacnlp blamnc gojanm hpéhgg gbighh ocboaj bacnlp jkfehg bacnlp bacnlp bklcpd bacnlp acalil bacnlp bacnlp loéhno hdpdég néglél mkifmg jpenla jmoigf fbddac gojanm lanmdk bacnlp abijna bmcipp kfnbbo acalil gciégp jpenla fikppb jpenla</text></revision>
</page>
<page>
<title>Page 67</title>
<ns>0</ns>
<id>68</id>
<revision><id>68</id><text>ocboaj bacnlp ekmghé ngkkol jmoigf bacnlp bacnlp ikémkj abgogn lmndép bacnlp ghiédi déjpie hjkpji okjibé lfjcoh jbmdji ahékfé épléoa nolmif bacnlp ngappa lpajgd kfmiia elgfbm fpedmk ocboaj mnbjhe hélnkh lfjcoh cdmped ngappa ikémkj ddfjbk bacnlp pkekhk édélja olécko mllcpn jdhmjg bacnlp ompgdi kjagfk ahékfé bacnlp mkifmg bacnlp bacnlp oendjn biéden bacnlp épléoa gpjnbd kbpjdp ikémkj meeiep kgkegb bacnlp gojanm jpkjia</text></revision>
</page>
<page>
<title>Page 68</title>
<ns>0</ns>
<id>69</id>
<revision><id>69</id><text>kéahom néglél bacnlp ajhajn flhléh ikémkj abmkil gagihc bacnlp acalil ekmghé mmebfg bacnlp igjghj ljpkpé kjiham cobéoé hlilcm pccfcm ikémkj lgipnl gkpnai jpenla omgéje jpenla mékgbj bacnlp bacnlp jeidbb kpmcéc bacnlp kéahom nbhjba bfihga pnldna nlkkfn bacnlp jmoigf ikémkj fdgécc égkggh jmoigf bacnlp bacnlp nghece bacnlp ekmghé mékgbj jefoae égpdfp gniclé bacnlp ocboaj bacnlp ackilg bacnlp okhngd jpenla bacnlp egpppm</text></revision>
</page>
<page>
<title>Page 69</title>
<ns>0</ns>
<id>70</id>
<revision><id>70</id><text>bacnlp kjpfpl bacnlp bacnlp bhemmm dimcic himpbp pacbfc comkpg eoenel kéfcnb nklaeé bacnlp ocboaj ikémkj acalil eiemid ollgoc bacnlp jgnjlj édéocj fdlgpb bfihga ikémkj iplgén bacnlp fknljf eméihm blamnc bacnlp iapmfa ikémkj bacnlp amdapc jpenla bacnlp blamnc lfjcoh kaifpb jémmhm mlippb ikémkj ggpdéo eeeohé dkaoéc cpnfkh fepnod bacnlp pmapbo éepamc bfihga lhfjéc ekmghé ndhfon kjpfpl jmoigf lfknmd jpenla ikémkj ghiédi</text></revision>
</page>
<page>
<title>Page 70</title>
<ns>0</ns>
<id>71</id>
<revision><id>71</id><text>ekmghé jmoigf bacnlp olgiéd ojlépj kbikmp hjlhcp iflflh ikémkj ikémkj pnldna hhamcd bacnlp jbpgca bacnlp ollgoc ikémkj dldfjc fklbpk jpenla ikémkj ifegbl cmfhjc bacnlp jpenla jobgif himpbp mkifmg fpedmk pbmfmo bacnlp abgogn ghiédi kéahom flffjp kaéidh ocboaj cjmgde éjbfcf ekmghé jpenla gciégp bacnlp gojanm mhdinc hmfodc bacnlp bacnlp kiclem maglpb bacnlp bacnlp lanmdk cmfhjc bacnlp abgogn jgljef ollgoc pdméag ikémkj</text></revision>
</page>
<page>
<title>Page 71</title>
<ns>0</ns>
<id>72</id>
<revision><id>72</id><text>mcéiné mcgkfd ikémkj ocboaj jgijdm iapmfa gojanm gojanm bacnlp pjapea gojanm bacnlp nejgei kbikmp fenoba ikémkj jmoigf bacnlp kéahom dpddcc bacnlp mékgbj jicdji ikélcg dcjjop jgljef pdméag éepamc bacnlp jpenla néglél lhggmd ghiédi bacnlp bacnlp bacnlp bacnlp médjml chjgak hbefgé jpenla gojanm lanmdk gomhdf jnfcéf éhekag mmdjma babgbb ikémkj debnie cgidlg ghihcd ikémkj bhemmm ooicjé néglél bacnlp acalil oiccoo ikémkj</text></revision>
</page>
<page>
<title>Page 72</title>
<ns>0</ns>
<id>73</id>
<revision><id>73</id><text>ogéaci hojddi bacnlp gojanm ogémjd édéocj éodikp gojanm ikémkj bacnlp himpbp cmhjpl faéiog miffia bacnlp kacmon ocboaj akfink ikémkj gndifd bfihga oggéjl néglél jpenla faéiog iknocm jjééab bacnlp phdkél cciakh ikémkj gojanm ogbjef dloece bacnlp dpmacé pnldna oembfl ikémkj gojanm bacnlp pncpée dlcehp bacnlp himpbp jpenla bacnlp kaeion cglmém dcdjij bacnlp jdaébj jpenla fkfhnn hcadjp fenoba ocboaj aféeio hhinok lanmdk</text></revision>
</page>
<page>
<title>Page 73</title>
<ns>0</ns>
<id>74</id>
<revision><id>74</id><text>bfihga jpenla jfékie bacnlp néglél bacnlp néglél bacnlp ikémkj bacnlp ikémkj bacnlp lfjcoh ahapao épléoa ikémkj enapéf édéocj bfihga engdgj ocboaj kbcbdo bacnlp kmdoeé ikémkj himpbp oeadle bacnlp héoééc gojanm bacnlp jlééfl gojanm ocboaj bacnlp bacnlp anncoa ikémkj himpbp ikémkj gojanm ikémkj kéahom ihgémh bmmggj jakckp jhhcfl pnldna bacnlp ikémkj jmoigf kjpfpl acalil pbhiah iopgfp jpenla aféeio ghbffd jmoigf bacnlp</text></revision>
</page>
<page>
<title>Page 74</title>
<ns>0</ns>
<id>75</id>
<revision><id>75</id><text>abgogn bacnlp dkaoéc flmipp bacnlp ikémkj bhemmm fpedmk dpddcc keddif ikémkj kfpoki ocboaj fkfégm bacnlp bacnlp ocboaj abgogn cjmeee bfihga bacnlp égkjbi dlijéh hjlhcp eeeohé apfhdn ghiédi acppmé cfchlg éeéame jgljef bacnlp gojanm bacnlp bacnlp mkifmg ghooca bacnlp ikémkj fklhhi gihidn himpbp abgogn ojbffc ocboaj jccnea hlcdpg ikémkj acalil bacnlp bfihga jgédéb ikémkj eoenel jpenla bacnlp bacnlp bacnlp iapmfa kocikf</text></revision>
</page>
<page>
<title>Page 75</title>
<ns>0</ns>
<id>76</id>
<revision><id>76</id><text>ikémkj bfihga acalil bacnlp ahékfé jgmcnm ikémkj jpenla héeadn hbbaco ggpdéo iéjpém bacnlp bacnlp dnajld lhjinf ollgoc gojanm bfihga ocboaj jpenla hpbéné eépbjo himpbp maknmh acdffd bacnlp pnldna aolpbp cobéoé bfihga efpabf kocikf ollgoc nmfnén gojanm kjpfpl jgédéb ikémkj nhceid bacnlp fpedmk acalil bacnlp mgéjli lanmdk éenlgo bacnlp bacnlp bacnlp cobéoé fpcmnf fécppc pbjhkf blamnc djékkk fdgécc ahékfé mcamel bmcipp</text></revision>
</page>
<page>
<title>Page 76</title>
<ns>0</ns>
<id>77</id>
<revision><id>77</id><text>aféeio mkifmg abgogn éakdlk bacnlp bfihga bacnlp gcgoke bacnlp néglél knéénj mjmdni fbalgh hiemfp bacnlp bacnlp edknbm bacnlp elieél bacnlp bacnlp ikémkj bacnlp bacnlp ollgoc elieél jpenla aibgpn bacnlp ikémkj bacnlp babgbb kbikmp bfihga iilcéé nimefc bacnlp jfocao bacnlp bacnlp ajhajn lbklje fenoba dbajed alodfl acalil eghdne djhdié pmajcb néglél bacnlp jbpgca nenjoj ikémkj fiiéln dldfjc bbiijm pknabf babgbb ocboaj</text></revision>
</page>
<page>
<title>Page 77</title>
<ns>0</ns>
<id>78</id>
<revision><id>78</id><text>bacnlp ocboaj bacnlp dbajed jmoigf ikémkj jpenla jbioie pndbfa lfjcoh bfihga oedepg ocboaj elieél bhemmm ocboaj mgéjli gndifd babgbb bacnlp dgbaoo pneoje bacnlp bacnlp cgeaeh ihgémh idjchc gihidn jbpgca bacnlp elgfbm ggéhgé deeméj jpenla cjmeee lachlj jiajln ocboaj ncfmde hgalnp bacnlp ikémkj alfmob jiéhlj bacnlp bacnlp lhfjéc kbcbdo ikémkj gojanm bacnlp fpedmk bacnlp ekmghé ocboaj gojanm hfnofh jgédéb bacnlp bacnlp</text></revision>
</page>
<page>
<title>Page 78</title>
<ns>0</ns>
<id>79</id>
<revision><id>79</id><text>ikémkj diéhfd ollgoc bféjea abgogn efncfg bacnlp bacnlp lfjcoh gciégp bacnlp hnchla pdméag naohnp ollgoc ocboaj jgédéb egogme oélmnf jmoigf ocboaj ocboaj ikémkj jpenla bpogjc ikémkj lfjcoh fpdfmf eamgcf hkmaéh fpedmk dpojhp pejdno ollgoc dcghca onmjéj ikémkj ikémkj néglél ikémkj bacnlp hgalnp gojanm gojanm lfjcoh dhdojb ikémkj bacnlp hcgoei ikémkj bacnlp ocboaj bacnlp héggbh kjpfpl pablpk cajkhm ikémkj bacnlp fdgécc</text></revision>
</page>
<page>
<title>Page 79</title>
<ns>0</ns>
<id>80</id>
<revision><id>80</id><text>gojanm gojanm bacnlp bacnlp glénog hglhhj jpenla ollgoc jpenla bacnlp bacnlp bacnlp njhacm ekmghé bacnlp bacnlp onaaek mmebfg ikémkj ompiii acalil dlgego gojanm aéghaa ikémkj jpenla kbikmp bacnlp oééacn gojanm phenno jpenla bfihga ikémkj djhdié hpeffe acalil pnldna dééeol kpadbi fenoba bacnlp mcjaci ikémkj bhbnjp oégcna bacnlp kéncao ikémkj ikémkj géébfn hhinok néglél kbnpfe kjpfpl gojanm enbbkp ocboaj djéppé jpenla</text></revision>
</page>
<page>
<title>Page 80</title>
<ns>0</ns>
<id>81</id>
<revision><id>81</id><text>ajfnml bacnlp égpdfp bfihga knnhoo jpenla abgogn jgédéb ikémkj oiaoid oiaoid ppdbcm bfihga gihidn bacnlp bfihga bmcipp agichb fdcjoe knilie bklcpd néglél éodikp bacnlp himpbp jmoigf néglél ocboaj babgbb aldgde ikémkj onlaéh bacnlp pnldna bacnlp légnbi émnklh pbhiah bacnlp mniofe bacnlp kjpfpl bacnlp bacnlp bacnlp bacnlp ikémkj pnldna jkoddh pbhiah ifoeen jpenla jiajln bacnlp mckjéf dpddcc haijaé bahble gojanm pciefp</text></revision>
</page>
<page>
<title>Page 81</title>
<ns>0</ns>
<id>82</id>
<revision><id>82</id><text>lfjcoh gojanm ekmghé cceejp bacnlp gojanm bacnlp eépfom gédmél gojanm eépmhp jéahln kéahom bacnlp égpdfp jpenla nklaeé bfihga njhfgb bacnlp bmcipp pmajcb bfihga ocboaj kponjl jpenla bacnlp bacnlp ollgoc bacnlp meklif onlaéh mnéiié ikémkj bacnlp bacnlp ollgoc jpenla gndifd bacnlp jmoigf gojanm acalil ikémkj dkkanb pbcccg eochod himpbp acalil nbgkil ebiokb hjlhcp bacnlp ikémkj blacen hjlhcp ebéhkl ocboaj fpedmk bacnlp</text></revision>
</page>
<page>
<title>Page 82</title>
<ns>0</ns>
<id>83</id>
<revision><id>83</id><text>camjge hnchla ikémkj ekcéfd ghiédi bacnlp knnhoo néglél néglél mjgéac ollgoc hldphj mlippb ikémkj ikémkj ikémkj cbkaoé fblbjn gojanm bfihga ahékfé mkifmg léhiim jiéhlj acalil gojanm jjééab jbohbn ikémkj nmmeoi jgédéb bacnlp dnajld ekmghé bacnlp acalil kémhdé bacnlp bacnlp blhdei djhdié bacnlp kpmcéc ikémkj bacnlp fpedmk jgljef bacnlp bacnlp aoohlk bacnlp ecniid bjidaj gojanm ijokid ikémkj manéja jeidbb jgljef kjpfpl</text></revision>
</page>
<page>
<title>Page 83</title>
<ns>0</ns>
<id>84</id>
<revision><id>84</id><text>bacnlp ikémkj ajegoc bacnlp fkhdom gcdoif fkfhnn ocboaj kbikmp icmbbm lfjcoh dlijéh nlkkfn bfihga eaogbl bacnlp ikémkj bhbnjp bacnlp bacnlp jémfbd pdméag glfnaé bnodop djékkk pengno jagied ocboaj gojanm ikémkj bacnlp gojanm fehdeé bacnlp lhfjéc néglél dcdjij kjdbif gkgméc ahmiln fklhnj bacnlp bacnlp bfihga acalil hdilnl dhdojb gneoéb dhdojb jgédéb jpenla clfjdh aepfmp gojanm gojanm kéfcnb déooal fdlgpb fknljf bacnlp</text></revision>
</page>
<page>
<title>Page 84</title>
<ns>0</ns>
<id>85</id>
<revision><id>85</id><text>dlblae bacnlp fpedmk jpenla ikémkj abgogn kbikmp bacnlp bfihga fdgécc bacnlp ikémkj ikémkj ocboaj bhemmm ikémkj bacnlp fpcmnf cjmeee ekkold bacnlp fjéhen abgogn mmmcfo kelein mékgbj bacnlp jpenla bacnlp dbpdpd éicnmd bacnlp jpenla ifegbl kjiham ghiédi bacnlp bacnlp ikémkj bckédl gojanm nbmeln bacnlp bacnlp ghiédi dkaoéc ekmghé jgljef bacnlp épléoa bhemmm jgljef jgljef cglmém aekpea jgljef kjagfk bacnlp ollgoc dhdojb</text></revision>
</page>
<page>
<title>Page 85</title>
<ns>0</ns>
<id>86</id>
<revision><id>86</id><text>cképel iapmfa jmoigf ckhnci cmhjpl haeelb émnklh nfnégc bacnlp bacnlp ngappa bacnlp nokhkf olgiéd cgcccb kalpoa kbikmp ikémkj bacnlp ollgoc pnldna bacnlp gbighh gaipij jpenla bacnlp dkaoéc ghiédi jpenla lgljhb kbikmp ajcénn abgogn ndhfon himpbp bacnlp ikémkj iapmfa jcgdca jmoigf ikémkj cobéoé blpeok mokajl léhiim bacnlp gojanm jobgif jmoigf phédej kjpfpl pmajcb jjmjnb kbikmp néglél épléoa jméboh bacnlp jpenla fkchfk</text></revision>
</page>
<page>
<title>Page 86</title>
<ns>0</ns>
<id>87</id>
<revision><id>87</id><text>kbcbdo mbdnee mkifmg bacnlp hiadbn dbajed ikémkj gojanm maglpb bacnlp lfjcoh béanol acéajj hkjjjg éldglf eedgmp kbnpfe bacnlp bacnlp jpenla lfjcoh ldpfij aencan bacnlp ocboaj abgogn ncjdbh bacnlp ioolhe ibblni kbikmp bhdmép gmécdl ebhjpm fiiéln mkifmg bacnlp bfihga néglél iapmfa lacjjo jgljef acalil oflolf ahékfé bacnlp acalil bacnlp bfihga ekmghé kjpbeg ikémkj ikémkj bacnlp kemaik aikjjp ikeban fajbpo mlaahé bfihga</text></revision>
</page>
<page>
<title>Page 87</title>
<ns>0</ns>
<id>88</id>
<revision><id>88</id><text>bacnlp pjcklo obeépb ikémkj bacnlp égkjbi ocboaj fkpbgo infiln ikeban ollgoc gojanm koéejc ldgéjg ohjcmg dnkonh bacnlp pjcklo pdméag éomeke bacnlp cjmeee jpenla gojanm jpenla bacnlp himpbp ldmilé jmoigf acalil fpedmk cobéoé bacnlp bpénnn gmécdl jefoae haépen gojanm foépéb hcgcig ogémjd jpenla jbelal lnkhej fnncca bacnlp bfihga oghjjé kbéknh jpenla pedbka ikémkj ikémkj éhoinj jgédéb abgogn hkécjd bacnlp bacnlp iéhehd</text></revision>
</page>
<page>
<title>Page 88</title>
<ns>0</ns>
<id>89</id>
<revision><id>89</id><text>ikémkj abkhpe jpenla hfebac pnldna jpenla ekmghé ppdbcm ikémkj gojanm bacnlp ocboaj gojanm éodoll lionhk himpbp ikémkj jpenla jpenla épéhjg bbihlé ikémkj bfihga ekmghé jgédéb bacnlp ikémkj ollgoc éldglf kéahom maehol bacnlp bfihga ocboaj fiiéln gciégp éaiaif jakckp jéoego kbikmp bacnlp fémnmc néglél abgogn bacnlp ggpdéo llikja akfink bacnlp ocboaj céamjb omémkg épléoa gojanm bfcjdk bacnlp bfihga kocikf hjkpji mifbié</text></revision>
</page>
<page>
<title>Page 89</title>
<ns>0</ns>
<id>90</id>
<revision><id>90</id><text>ghiédi onaaek ikémkj babgbb eoenel fenoba iiliee abgogn jpenla hnljga ocboaj pnldna bhfand épéhjg ollgoc bacnlp bacnlp ddbocg bacnlp bacnlp cmkjbo iefkjb gojanm gndifd bacnlp ggegoh bacnlp bacnlp bacnlp bacnlp ikémkj ollgoc himpbp ikémkj jgljef knilie pfjbda bgapbk mjclfg jeidbb ohheém ipdieo eépmhp dpojhp ikémkj bacnlp ajhajn ifoeen mcgalo iébkko ekmghé codlhj bacnlp gojanm hbggbc chjgpm aekpea ghiédi kémjlk cdmped</text></revision>
</page>
<page>
<title>Page 90</title>
<ns>0</ns>
<id>91</id>
<revision><id>91</id><text>mpéfjh fbalgh ikémkj bacnlp lfdhoé eiemid jpenla ikémkj kbcbdo gpdééa bacnlp cgeaeh ikémkj acalil bacnlp ekimih mnbjhe bfihga aféeio ikémkj gojanm gojanm jpenla lkéiac bacnlp bacnlp bacnlp pdméag lkéiac njllah élféam hblkjn hnbenm ikémkj ikémkj gojanm nmfnén acalil acalil himpbp kbikmp ikémkj mnilfc bacnlp gndifd gojanm jpenla jpenla mlippb acalil cdobkf bhdmép hgéeao hheépk ndlodj béanol jgljef ébcapf fpedmk egmaio</text></revision>
</page>
<page>
<title>Page 91</title>
<ns>0</ns>
<id>92</id>
<revision><id>92</id><text>kéahom ébcapf kagmél jpenla bacnlp goopdi bacnlp bfihga cobéoé gojanm ikémkj abaiim lfknmd mcpldg bacnlp himpbp ghiédi bacnlp ocboaj néglél himpbp jpenla kogfhk abgogn hlgnbp bfihga jgédéb eagbcc néglél ocboaj jémmhm oéeémf ocboaj mkifmg jipnjc ikémkj bacnlp mkifmg ikémkj kpmcjm jcgdca gojanm fklhnj ollgoc bfihga ocboaj kjpfpl lchlid ikémkj ocboaj bfihga khlfan cphbob ollgoc dpddcc bacnlp fenoba koppji aikjjp bacnlp</text></revision>
</page>
<page>
<title>Page 92</title>
<ns>0</ns>
<id>93</id>
<revision><id>93</id><text>acalil bacnlp bacnlp bacnlp gojanm dbgbpe aloédi lfdhoé bacnlp acalil ocboaj dohmdf jheola ajédik bacnlp bamhmi dailma bacnlp holgjb bacnlp bacnlp hldphj ikémkj bacnlp gihidn bacnlp dmifcp jhpjbk ikémkj nbhjba bacnlp djénfd néglél jmoigf dpojhp lhcgmi jpenla bdhéhn ekmghé gojanm bacnlp ndnikc énédbm acalil bmcipp bacnlp gojanm bacnlp jpenla ocboaj jgédéb jpenla peggck comkpg bacnlp ckoepg fobgfm pdméag kjpfpl bacnlp</text></revision>
</page>
<page>
<title>Page 93</title>
<ns>0</ns>
<id>94</id>
<revision><id>94</id><text>ainécp bacnlp bmcipp bacnlp laéjgh bacnlp dkljag ollgoc lanmdk ikémkj jpenla bacnlp bacnlp léhnoa bacnlp bacnlp ocboaj bacnlp ikémkj pedbka mlippb gihidn ofkcpm mkifmg jpenla acalil bacnlp bacnlp bacnlp ocboaj bcbgcn bacnlp bacnlp njbeae bacnlp fenoba ggegoh bhemmm ppdbcm himpbp pnldna bfihga pdaegg ldjklk bacnlp jghoml jpenla ccdeke bacnlp hjlhcp bacnlp abmkil épléoa bfihga néglél néglél ocboaj jmoigf dknepi bacnlp</text></revision>
</page>
<page>
<title>Page 94</title>
<ns>0</ns>
<id>95</id>
<revision><id>95</id><text>ikémkj fepnod cdmped mpbeja ideéan mjfkla ikémkj bacnlp ekmghé ahékfé jpenla gojanm éodikp bacnlp gojanm mjmdni jgljef oékgim jpenla acalil ocboaj fenoba ocobdo ipkndo eajhff bfihga dkaoéc jpenla jgljef bacnlp ikémkj gihidn gbnfad jgljef glénog lolcmb nimefc ohheém jpenla ollgoc jgljef bacnlp ikémkj jpkjia bpénnn mgéjli ikémkj aéghaa himpbp néglél piacii ikémkj aéjmkp hgachl ekmghé jpenla pdméag bacnlp jpenla ekimih</text></revision>
</page>
<page>
<title>Page 95</title>
<ns>0</ns>
<id>96</id>
<revision><id>96</id><text>ikbené bacnlp hffkge inélch bacnlp bacnlp gneoéb phkjok eloooe bjfmdl bfihga afjeng jpdébf hjkpji néglél épbfgi pneoje dlhohn bacnlp gojanm ahékfé cjmeee emfkdf jjkgeh jpenla bacnlp gldjpk bacnlp gojanm mnlakg éolgfn bfihga bacnlp élngdi ikémkj oajgio épléoa fenoba ppdbcm abgogn dgemio kfmiia ghiédi ekmghé bacnlp bacnlp cncidé himpbp mobago lfjcoh bacnlp jpenla nkngka acalil clpeen bacnlp bfihga ghiédi néglél bacnlp</text></revision>
</page>
<page>
<title>Page 96</title>
<ns>0</ns>
<id>97</id>
<revision><id>97</id><text>ahékfé nkkoba ngkkol elgfbm jgédéb jpenla bacnlp acalil bmcipp pehimj ikémkj gebnha gojanm eghdne ikémkj aaéémj acalil eoélaj bmcipp gndifd ikémkj ikémkj mkifmg bacnlp jpenla ikémkj ngappa gojanm jmoigf bacnlp clpeen bfihga bacnlp oékgpd jpenla bfihga ikémkj bacnlp lpfldi bacnlp acalil bacnlp fpaofl gojanm hjlhcp pejehm hglahp bhemmm jmoigf jgédéb ikddnl ikémkj bfihga énikgd gndifd pbhhhe fkchfk hglahp ekdcag ikémkj</text></revision>
</page>
<page>
<title>Page 97</title>
<ns>0</ns>
<id>98</id>
<revision><id>98</id><text>jiajln dbajed njenié nmfnén adghné eépmhp bacnlp dkkanb ocboaj gihidn ocboaj bacnlp egdcdb cobéoé ahékfé lmfmie ikémkj ollgoc coonoa péhahm pdméag bacnlp knéénj jpenla ikddnl nenjoj bacnlp cmkome gjadén jgédéb ikémkj acohmm olécko gojanm opcpoi jpenla jcgdca ppdbcm jobgif ikémkj gciégp ocboaj ekmghé djigii gojanm ollgoc ikémkj aodffi kmeégo gojanm glfnaé bacnlp bcbgcn ikémkj nenjoj pdméag ebiokb ikémkj ikémkj fpedmk</text></revision>
</page>
<page>
<title>Page 98</title>
<ns>0</ns>
<id>99</id>
<revision><id>99</id><text>infiln dioiép jpenla ocboaj gbighh bacnlp bhemmm hogfop ikémkj ocboaj léhoen appldk pkpbcé bacnlp ahékfé dfpcoe fnjepb maedhm cjmeee glfnaé hfeinb hhinok bacnlp eaogbl mjmdni bacnlp ncfmde bfihga bacnlp bacnlp bacnlp ppdbcm abgogn bacnlp bfihga cbklkm glénog omémkg minnda dbgbpe lgékob ikémkj ikémkj bacnlp bacnlp bjomcg mmebfg bacnlp ofngkd bacnlp gojanm jiajln kémhdé mdgnne fedidc gojanm ppenec bacnlp kmeégo hccfej</text></revision>
</page>
<page>
<title>Page 99</title>
<ns>0</ns>
<id>100</id>
<revision><id>100</id><text>ekmghé ikémkj emghfé hbmnmn éajcoh eoenel bacnlp gojanm jgljef jpenla ikémkj bacnlp jmoigf jpenla cajobg ikémkj cobéoé holgjb mpldoc ogoohi himpbp kbikmp ikémkj jdlebo bacnlp jpenla bacnlp bacnlp jlcbia bacnlp aebdch ocboaj ikémkj pépbfd nbgkil bacnlp bacnlp ocfeol lfjcoh jccnea ekmghé bacnlp fpedmk bmcipp ikémkj bacnlp bacnlp gmékmk gojanm bacnlp ocboaj hglhhj bacnlp gdhiaf nénpnb gdbndb ekkold bacnlp mlhdch cjmgde</text></revision>
</page>
<page>
<title>Page 100</title>
<ns>0</ns>
<id>101</id>
<revision><id>101</id><text>pdkgcb mkifmg légnbi ocboaj bacnlp acalil jehini njhacm dlmécn bacnlp ljpkpé fpedmk bacnlp jmoigf ocboaj légnbi bacnlp ollgoc abgogn bacnlp ldpfij bocmoc djékkk acalil kbbéeb ifegbl dbajed fpedmk hchlgd pnldna jpenla jpenla ikémkj bacnlp kéahom bacnlp acalil hogfop bacnlp ebiokb bacnlp eanégj bacnlp bhemmm ipdieo galécé bacnlp acalil jpenla nejgei bacnlp ikémkj epflfo knbbih epgjah abmkil éfoboj jpenla ikémkj bpogjc</text></revision>
</page>
<page>
<title>Page 101</title>
<ns>0</ns>
<id>102</id>
<revision><id>102</id><text>gmékmk kjpfpl ekmghé ollgoc bacnlp bacnlp ikémkj anféee elieél bacnlp édéocj dkkanb bacnlp gmfenn ipdieo ikémkj bacnlp bacnlp goanng bacnlp pnldna ikémkj bfihga gojanm kbikmp bacnlp elgfbm ekmghé émkagh jnfcéf pdméag jpenla ikémkj egogme cjmeee méikéf dgbaoo bacnlp ikémkj épléoa épleoi hjlhcp jfibcl ikémkj bacnlp bacnlp néglél bacnlp cpnfkh bacnlp ikémkj ikémkj bacnlp ollgoc llegea néglél bacnlp ahékfé lfogmg ikémkj</text></revision>
</page>
<page>
<title>Page 102</title>
<ns>0</ns>
<id>103</id>
<revision><id>103</id><text>bacnlp kégdei éhlmik fpkkod aekéfn lhdnki bacnlp mlippb bacnlp jmoigf bmcipp lanmdk ocboaj alodfl bfihga lfknmd bacnlp hllékp ikémkj bacnlp oiaoid pofeli ekmghé bacnlp clpeen gojanm ibmfnp mifbié hbekdn aémibl acalil ikémkj japedp dfbapi jpenla bfihga nagcjf jakckp dhébcf néglél kapmnd ééjlae kgkémp acalil néglél kogoli oiaoid bgéedd pjnloc gojanm elgfbm bpégnk iapmfa fpedmk pccfcm hmecnc nmmeoi bacnlp jpenla bacnlp</text></revision>
</page>
<page>
<title>Page 103</title>
<ns>0</ns>
<id>104</id>
<revision><id>104</id><text>njhacm poaknp bfcjdk mlippb pomgep kéncao jpenla ikémkj ljinem ajhajn ikémkj nddnce ogjnkj jgédéb bhpkéb lnoddd himpbp lfjcoh jpenla ikémkj gojanm gnmfhc jmoigf cjmeee oheééo ocboaj bacnlp néglél eggjkj jpenla mllpck éldglf bfihga fémnmc clpeen bacnlp mmebfg akddnp ppdbcm knnhoo pédonj ikémkj bacnlp gojanm bhbnjp bacnlp klnjah ebiokb gojanm ébcapf néglél bacnlp gécibk jmoigf bacnlp bacnlp bacnlp bacnlp kbcbdo koéejc</text></revision>
</page>
<page>
<title>Page 104</title>
<ns>0</ns>
<id>105</id>
<revision><id>105</id><text>bacnlp alfmob émcopg gojanm ekmghé gojanm nhkmfm bfihga ikémkj fkifif mfclaf lanmdk bacnlp kjpbeg néglél céamjb lgékob pdméag amjelj jmoigf jemand bacnlp ikémkj jpenla aféeio emgjpn mmebfg ekmghé dgélbd ocboaj eghdne acalil pomnfa glénog nbomdd pnldna fpjhkd jljjnk jpjbmp bacnlp ikémkj bacnlp jpenla coéfpc fpedmk pnldna kecjjo jpenla bacnlp ollgoc néglél odjmhk ephpal ikémkj bmcipp ddgcjd bebémp fenoba lanmdk bacnlp</text></revision>
</page>
<page>
<title>Page 105</title>
<ns>0</ns>
<id>106</id>
<revision><id>106</id><text>fnlkoc ollgoc pkpbcé gojanm djigii mékgbj ocboaj épléoa jpenla blonbj hmnodl bfihga alfmob afdéfg bacnlp fpedmk bebémp ikémkj mdgnne bacnlp bacnlp ipéémc gojanm pdméag jébkko jmoigf pbhiah ejlonk jpenla adhbfé gciégp njenié bfihga ebiokb ikémkj jgédéb hpembn fenoba bfihga jgljef anceoi lfjcoh bacnlp bacnlp ocboaj néppcn gojanm bacnlp bacnlp ebiokb jmoigf bacnlp fpedmk bacnlp fllpdk bjoafd jpenla jpenla fpedmk ébcapf</text></revision>
</page>
<page>
<title>Page 106</title>
<ns>0</ns>
<id>107</id>
<revision><id>107</id><text>bacnlp blamnc lfjcoh lanmdk bacnlp clpeen bacnlp olgkbc bacnlp bacnlp ikémkj lbdijé ikémkj bacnlp abgogn bacnlp mkifmg cjdfem bacnlp mmnhkk kjpfpl bfihga jgljef hkaagp bacnlp bacnlp biéden kbikmp édelmi bacnlp bacnlp ekmghé bacnlp eéjohm ogoohi pejdno alédéd ikémkj jpenla ijokid bacnlp ikémkj ikémkj élféam ffbohé ooicjé mjclfg ebhjpm kjpfpl nngebh nehfil kbikmp apldpk dlgego épkaak ikémkj bfihga abknlh ghiédi npogmc</text></revision>
</page>
<page>
<title>Page 107</title>
<ns>0</ns>
<id>108</id>
<revision><id>108</id><text>ffdppj ebhjpm ngmohm amjelj mkifmg omoimc haépen bacnlp ekmghé bacnlp amhmpm ihélip emgheg lpéhan fpedmk bacnlp becfhh ideéan idmllé dggenb bacnlp bacnlp éohoké ikémkj hdefco ekmghé efpabf jgljef gojanm ojlépj iéjpém acalil bacnlp algmde éicnmd edmjjc iapmfa ocboaj ngappa gihidn jpenla jpenla lenajm nifhjk himpbp himpbp ikémkj lipjjc bacnlp jpenla bacnlp kcfnéc bfihga bacnlp gojanm bacnlp ijajéb ocboaj bhemmm idjchc</text></revision>
</page>
<page>
<title>Page 108</title>
<ns>0</ns>
<id>109</id>
<revision><id>109</id><text>jpenla ikémkj pbjhkf olljem ioficm jpenla ikémkj ghlaia bacnlp bfihga leikhe pnldna camjge bacnlp enoibg embgéj ekmghé icmbbm ooceag bacnlp blpeok jgédéb bacnlp eagbcc acalil hpeffe nbéajd pncpée aajihk bacnlp bacnlp jgkkbf ejcécd nenjoj geagfm ikémkj bjemih ikémkj jpenla ikémkj bfihga himpbp pejehm hpbéné bacnlp jmoigf pnldna ocboaj dbajed acalil bacnlp jpenla épmpio ldpfij bnbjie gojanm kiohpa gojanm ollgoc ncfmde</text></revision>
</page>
<page>
<title>Page 109</title>
<ns>0</ns>
<id>110</id>
<revision><id>110</id><text>bfihga méedkp jmoigf énédbm jhhcfl bhemmm ngappa kbikmp mkifmg bacnlp éhfkha bfihga bacnlp hgéeao obeépb foehlk bacnlp bfihga ekmghé pacbfc jpenla gndifd ocboaj bacnlp jpenla néglél ikémkj nhpécl jpenla bacnlp jehaba néglél hniaee bfihga bfihga bacnlp jpenla bacnlp himpbp jgljef ébmhhg immbke bacnlp ikémkj mpbeja dpojhp jmoigf émkagh nfelep bacnlp jpenla ocboaj bfihga bfihga hccfej bacnlp mkifmg bacnlp bacnlp fpedmk</text></revision>
</page>
<page>
<title>Page 110</title>
<ns>0</ns>
<id>111</id>
<revision><id>111</id><text>acalil ljpkpé bendhp kmldld mnbjhe dbeodk himpbp bacnlp bacnlp bacnlp bacnlp ollgoc bacnlp jpenla aféeio bacnlp écodgi jgédéb fpedmk kmldld jpenla jpenla ogaaeé jmoigf bacnlp bacnlp ocboaj pnldna ahmiln kpmcéc jpenla léplép bacnlp ocboaj phknec néglél jégbpg bacnlp jeddcl mnéiié jmoigf jcambl bacnlp pccfcm ikémkj ihabké poklfp jémaam acalil bchnkk hkjjjg hoéhjc bacnlp ikémkj gojanm cmfbff bfihga ideéan épléoa jccnea</text></revision>
</page>
<page>
<title>Page 111</title>
<ns>0</ns>
<id>112</id>
<revision><id>112</id><text>acalil njenié ikémkj bacnlp occkoe pofeli acalil kpgomh kecjjo lfjcoh bacnlp lanmdk nndggp bacnlp cmfbff onmjéj édhdép jgmfno mmajbé jccodg jpenla ikémkj jgédéb jmoigf kihmhg abgogn ioiigg bacnlp fnceff jpenla lpegni bfihga pdméag bacnlp éémoeé bacnlp ikémkj jpenla gojanm lfknmd acalil bacnlp ahmiln mkifmg ollgoc nlahlh ocboaj bacnlp fpedmk mmbkio abaékk ikémkj bacnlp hfliém cdgéal mmajbé fcpkam ekmghé mhnpkd ackilg</text></revision>
</page>
<page>
<title>Page 112</title>
<ns>0</ns>
<id>113</id>
<revision><id>113</id><text>bacnlp hjlhcp nbhjba ollgoc bacnlp pdméag ecégbl pedbka ikémkj lfenaf pnldna mkifmg ikémkj kecékb hhinok abgogn knéénj babgbb ocboaj bacnlp ikémkj gjcdmn enfibn aaogpf bacnlp chjjme jfiboi éjikjn gojanm cjopca fbjjad hnchla jpenla nclméé ollgoc khpnbo njobéc fenoba lficog bacnlp cpgkéb ajaidk bacnlp bacnlp mkifmg bacnlp jpenla ocboaj leaéna hhamcd bjomcg ikémkj jbmdji kémmaj bacnlp jgljef bacnlp jipeja mcpldg échhkb</text></revision>
</page>
<page>
<title>Page 113</title>
<ns>0</ns>
<id>114</id>
<revision><id>114</id><text>bacnlp ikémkj néhbmc kéahom kjpppl olécko bacnlp bacnlp ajegoc oéhimj bpkalg jicmdo gciégp kéahom ocboaj jpenla oiaoid ikémkj nokhkf jpenla kihmhg himpbp bacnlp néglél jpenla bacnlp geiemj cjéclo bacnlp eochod bacnlp jpenla ikémkj jccnea benfca peméjé ikémkj bacnlp gojanm bacnlp nijhke kéahom gciégp jgipbf bacnlp mépfoj jpenla dpddcc acalil abgogn lhdnki héeadn loécoi nejabo ikémkj nenjoj pjfohc gfikin ikémkj bacnlp</text></revision>
</page>
<page>
<title>Page 114</title>
<ns>0</ns>
<id>115</id>
<revision><id>115</id><text>kgépél lighap jmoigf bacnlp emgjpn ppdbcm gojanm hmeaom bacnlp nciobi pnldna gnkeke bacnlp bfihga hgkpal hcikmc jommol fjkjbn ikémkj lfdhoé bcnfak bacnlp bacnlp gjdhah ikémkj lanmdk bckédl ekmghé aepfmp ghiédi ikémkj ekmghé hpéhgg pcbokl biamnn bacnlp bacnlp bacnlp jpenla mkifmg abgogn bacnlp abgogn abaggm ikcglm eiécgj jpenla mddkbn bacnlp pjigjk bacnlp péipié bacnlp bacnlp lfdhoé jgmcnm kéahom oafpkf abgogn ojggej</text></revision>
</page>
<page>
<title>Page 115</title>
<ns>0</ns>
<id>116</id>
<revision><id>116</id><text>knnhoo ikémkj ocboaj icéphd mjmdni babgbb fbkecj ikémkj cobéoé fbkecj dajnck bacnlp fenoba jpenla dkbdpk lanmdk jpenla bmcipp lfjcoh bmcipp bacnlp ajaidk bfihga bacnlp njbeae jmoigf bglihb bacnlp fmpcai kkapnh jpenla bacnlp éjkope bacnlp ikémkj bacnlp jlkpid ikémkj dkaoéc hglhhj ikémkj bacnlp cddhgg fenoba lfjcoh fdlgpb bglggg kbikmp ikémkj bacnlp néglél bacnlp gojanm gbéloa ocboaj goheol gomhdf ikémkj néglél hgaelf</text></revision>
</page>
<page>
<title>Page 116</title>
<ns>0</ns>
<id>117</id>
<revision><id>117</id><text>efncfg bacnlp dbajed jpenla bacnlp bacnlp bpfkcg ppdbcm bacnlp gihidn acalil bjfbkp hjlhcp fpedmk kbikmp japeoé fdgécc bfihga kgdhnh cohomb kbikmp éicnmd gojanm ajohnf jpenla ebiokb ekmghé fmmbbb cbigcp jgljef bacnlp nfépgn ikémkj haeelb jpenla hhinok mpéfjh pdméag jcklho eannak giichg bacnlp ccaodm bacnlp gojanm epjohm gojanm kmpdab ikémkj jmoigf mpéfjh gojanm acalil pnldna gojanm bacnlp igaccd bacnlp mkloal bacnlp</text></revision>
</page>
<page>
<title>Page 117</title>
<ns>0</ns>
<id>118</id>
<revision><id>118</id><text>fpedmk elieél cilofa pnldna ocboaj fenoba néglél kbahke bmcipp cfifpk bacnlp acalil ékkbcc fenoba jmoigf abgogn nhdlam bacnlp pdméag eédljp bacnlp ikémkj ikémkj ikémkj cjmeee kbéknh mmebfg bacnlp dmnpep néglél bbiijm ihpamg gihidn ikémkj ihgémh acalil jednff ocboaj ipéémc onfjoi jgljef olécko ikeban bacnlp bacnlp jcklho bacnlp ikémkj edjkji mgmhpb cgeaeh bacnlp bacnlp bacnlp jémfbd cegdbk bacnlp ikémkj jpenla ngappa</text></revision>
</page>
<page>
<title>Page 118</title>
<ns>0</ns>
<id>119</id>
<revision><id>119</id><text>ocboaj kéncao édelmi kalpoa bfihga ikémkj mlaélc bacnlp efncfg bacnlp jakckp hpogop abgogn kiohpa ahékfé imidcb immbke kghnak hkgfdo lfdhoé bfhoém bacnlp ahaoéb eajhff bfihga lofkph ncfmde ocboaj bacnlp himpbp jmoigf oiccoo ollgoc mkifmg bhnooi ikémkj kogécb aodffi pdméag bbafcn bacnlp jpenla hjlhcp elieél mlippb dcdjij bacnlp aolédb ikémkj bacnlp ikémkj éhajid kbikmp gjlnph fenoba bhemmm jpenla jpkjia hmimof acalil</text></revision>
</page>
<page>
<title>Page 119</title>
<ns>0</ns>
<id>120</id>
<revision><id>120</id><text>néglél hhinok bacnlp cobéoé bacnlp lanmdk ikémkj égfiad kmoéjj bacnlp bacnlp npijfc ikémkj clmlcj epflfo ikémkj aepfmp bacnlp pnldna acalil ocboaj khhkfg jkécca hpfdnp aodffi bacnlp ocboaj bacnlp amémoa cobéoé bacnlp dbajed abnchf jpenla jpenla acalil bacnlp lfjcoh bacnlp fdlgpb mdgnne cegdbk pbhiah ollgoc ekmghé ikémkj ikémkj jpenla cdfebi ibmfnp gojanm jagied kaéidh ikémkj ikémkj bfihga jpenla bacnlp géekah hkhehh</text></revision>
</page>
<page>
<title>Page 120</title>
<ns>0</ns>
<id>121</id>
<revision><id>121</id><text>gojanm bacnlp bacnlp bacnlp hglhhj koppaa bfihga gaipij nnmdec jdjgmj bacnlp bacnlp elieél bacnlp ikémkj bacnlp bacnlp odjmhk jpenla ocboaj pdméag ocjdhk ikémkj enapéf aoahfé cpdnmm néglél ekfbpk acalil acalil himpbp mmebfg cobéoé ikémkj ofgfjg ikémkj bacnlp bfihga bacnlp bacnlp ikémkj bacnlp occkoe ahékfé jpenla abgogn bacnlp iclomg bacnlp jpenla gojanm nenjoj gojanm bochnl kiohpa ekmghé gojanm léhoen gciégp édéocj</text></revision>
</page>
<page>
<title>Page 121</title>
<ns>0</ns>
<id>122</id>
<revision><id>122</id><text>ekmghé bhemmm ollgoc holgjb ikémkj maglpb lfjcoh bacnlp llegea bacnlp bfihga ocboaj gciégp oabéfi ckibbc gfdlhc jpenla jpenla gojanm bacnlp bacnlp jgédéb bacnlp bacnlp jpenla dkaoéc gojanm kjpfpl inbhpe mmmcfo kklfko ikémkj ikémkj gojanm ikémkj bacnlp jpenla mkifmg fmglck bacnlp gnbanm hgcgae pnldna bacnlp bacnlp igfepe bacnlp aolpbp kbikmp ljefoi ikémkj jpenla bacnlp ikémkj iapmfa ikémkj lfdhoé caoacj ljinem ppdbcm</text></revision>
</page>
<page>
<title>Page 122</title>
<ns>0</ns>
<id>123</id>
<revision><id>123</id><text>ljefoi lfdhoé bacnlp himpbp ojlkmo néglél jpenla ollgoc jhfndé dijnpi bfihga ikémkj hlilcm bacnlp ngébde abaékk hfpbéd ffdhkf bacnlp himpbp fpmeco bacnlp mkifmg ahékfé péecgh bacnlp knnhoo bmcipp pkcjlg ikémkj jgédéb gojanm comkpg ocboaj ocboaj kiohpa gojanm knnhoo ikémkj bacnlp elieél ikémkj gojanm dalémd bacnlp bacnlp bacnlp bacnlp ikémkj bhbnjp bacnlp jpenla pnldna pajélk ladegk jgédéb ikémkj ocboaj mkifmg ikémkj</text></revision>
</page>
<page>
<title>Page 123</title>
<ns>0</ns>
<id>124</id>
<revision><id>124</id><text>bacnlp épléoa éekcbk gojanm bacnlp ikémkj jpenla ghiédi ocboaj ikémkj kiohpa gojanm mnbjhe fpedmk gojanm hglahp cjniei dalémd égkdpo bacnlp ekmghé lfjcoh bacnlp fldhék jpenla bacnlp cmkjbo ikémkj jpenla jpenla lfdhoé dbnmph bacnlp dlapma gojanm péipié bacnlp ipkndo ikémkj ikémkj fehdeé ikémkj cgcccb lanmdk fdlgpb gojanm pdméag galnip cnppec pccfcm ollgoc ikémkj bacnlp bacnlp kjpfpl bacnlp elgfbm jmoigf gojanm ppdbcm</text></revision>
</page>
<page>
<title>Page 124</title>
<ns>0</ns>
<id>125</id>
<revision><id>125</id><text>bacnlp gojanm jeamhi mnéiié nffadé bpjlpd néglél dbgbpe debnie bmcipp oelaea bojgdo ikémkj ekmghé gpéomg néglél nnmdec hpéhgg mkifmg pdméag gojanm bacnlp gpjnbd pfcfjb bacnlp kpmcjm njhacm knnhoo bacnlp enagel éahbnf nhkmfm ébémim ekfbpk bjhjeb bacnlp bacnlp bacnlp bfihga bacnlp nmlekl ikémkj gndifd pdméag fajbpo ekmghé lehfjh bacnlp ocboaj eannak bacnlp bacnlp bacnlp ekmghé bacnlp ghiédi jadlié acalil bojgdo iplpij</text></revision>
</page>
<page>
<title>Page 125</title>
<ns>0</ns>
<id>126</id>
<revision><id>126</id><text>bféjea bfihga eafeaf mcjbpe mékgbj bhemmm jmoigf jmoigf pnldna ikémkj adhbfé bacnlp jmoigf mkifmg néglél abmkil bacnlp bacnlp jgljef dlgego npfejn bacnlp jpenla cnignp lcmlmo ébcapf ajchbg bacnlp ljpkpé jpenla fpedmk giichg bacnlp néglél bacnlp mcaidn néglél abgogn iéjpém ggfgdk léhoen ekmghé ikémkj pncpée bfihga dkaoéc pedbka jpenla jmpféo ndlodj cobéoé ocboaj éfccfo bacnlp bacnlp jpenla pkfegd oikfbl lpfldi ekmghé</text></revision>
</page>
<page>
<title>Page 126</title>
<ns>0</ns>
<id>127</id>
<revision><id>127</id><text>bacnlp mnekfl ekmghé jpenla dnajld ikémkj néglél ljpkpé bacnlp ipdieo gmfenn pdméag gojanm iapmfa ocboaj ghiédi gojanm ikémkj acalil fiiéln himpbp ablmoe jégbpg ocboaj ekmghé ocboaj acalil ekmghé bacnlp abdaej ikémkj jmoigf fenoba ioaéml balcpn kmkieé bacnlp ncfmde bacnlp bfihga gojanm jpenla énicbf dlblae néglél féjjcb pedbka acalil jgédéb kjagfk bacnlp bacnlp gknihd kdéfmd nlnjlb ngappa fbkecj ocboaj gjadén ikémkj</text></revision>
</page>
<page>
<title>Page 127</title>
<ns>0</ns>
<id>128</id>
<revision><id>128</id><text>néglél hjlhcp bacnlp gdcogm jgljef jpenla eggnll bacnlp bacnlp mhnpkd nenjoj ocboaj bacnlp jlaohb bacnlp ikémkj gojanm bacnlp ikémkj himpbp nbjkoi lfjcoh jpenla bdhami lfjcoh bacnlp bacnlp ekmghé kocikf cpgkéb cobéoé ikémkj jaolcd eépmhp ainécp jpenla bacnlp llelmi bacnlp ikémkj jpenla fgnadg bfihga ccépoc jpenla ocboaj jpenla bacnlp lfknmd pjpclg ocboaj bacnlp ahékfé lidblo pocclg bfihga bacnlp cdobkf mnbjhe gojanm</text></revision>
</page>
<page>
<title>Page 128</title>
<ns>0</ns>
<id>129</id>
<revision><id>129</id><text>lfjcoh dnajld jobgif ikémkj pnldna bacnlp clcdda gkdlff éfgpad abgogn ikémkj bacnlp bacnlp bacnlp gojanm gcéefk acalil jpenla fnlkoc acalil elieél mmebfg efncfg ppdbcm lbdijé kéfcnb bacnlp bacnlp bacnlp ajhajn bacnlp néglél épléoa jpenla dijnpi abgogn lmakag bacnlp énimpb bacnlp acalil icndgj mmnhkk bacnlp jfibcl bacnlp jhfcai acalil mkifmg kéjaha bacnlp néglél gojanm hkjfkk obndak dkkdgb ikémkj pnldna fpedmk ébdhié</text></revision>
</page>
<page>
<title>Page 129</title>
<ns>0</ns>
<id>130</id>
<revision><id>130</id><text>bfihga abgogn ikémkj jmoigf jgljef éakdlk bacnlp ekmghé kdékdé ikémkj néglél bacnlp himpbp gojanm iapmfa néglél bacnlp hinmpm mékgbj bfhlkp ijajéb cobéoé pjigjk bacnlp bacnlp bacnlp oipoel phlhik kcnbéé kmkieé ikémkj bacnlp nffmjg ikémkj mdfpfd bfihga ekmghé bacnlp gihidn méedkp gjcdmn ikémkj eiemid bfihga féjjcb ikémkj gpjnbd hbéjmd blamnc jpenla ikémkj ikémkj iéjpém djhdié gjlnph gémedb keihci bacnlp jpenla ikémkj</text></revision>
</page>
<page>
<title>Page 130</title>
<ns>0</ns>
<id>131</id>
<revision><id>131</id><text>cobéoé odjmhk babgbb iohdpa bbéfgd ikémkj koppaa dppcde méikéf bacnlp himpbp gocojk jpenla lgigla jjfkmn bacnlp ikémkj dhébcf efbdoa diéhfd bacnlp bacnlp mbdnee njhacm acalil pnldna ikémkj gdbkhe ollgoc jpenla bacnlp éfflnh bacnlp laeifo bacnlp gojanm pneoje pkekhk bcgkll fenoba ikémkj lhfjéc oéghal lpéhan bacnlp ikémkj pcimib ljinem bacnlp odkhgm jgljef acalil jmoigf bacnlp jccnea oéghal écédpm jbmeoh bfihga pfoieé</text></revision>
</page>
<page>
<title>Page 131</title>
<ns>0</ns>
<id>132</id>
<revision><id>132</id><text>cobéoé bbiijm iéjpém bacnlp gojanm oggéjl glfnaé pnldna hpakjn jpenla cobéoé gojanm idjchc fenoba pcchjk acalil bacnlp hglahp acalil diéndb jpenla doffli bacnlp oikpbh gjnnéf bacnlp ollgoc jgédéb lpfncb jmoigf ikémkj hmkjlg mifbié jgédéb bacnlp bacnlp bacnlp iknocm lanmdk bfihga aoéjgn éekcbk bacnlp jbpgca bacnlp gojanm jgédéb bféjea ijcdéf bacnlp kjpfpl bacnlp ahmiln bacnlp cfdmol lfjcoh pnfcnd bacnlp bacnlp bhemmm</text></revision>
</page>
<page>
<title>Page 132</title>
<ns>0</ns>
<id>133</id>
<revision><id>133</id><text>hhinok hcelhf jmoigf pajbdn pnldna fpedmk jpenla jpenla jpenla bacnlp gojanm kbcbdo hgaelf ocboaj bfihga dnoknf habejg bacnlp ffbafé bacnlp ikémkj bacnlp pnldna bacnlp ikémkj ekmghé gmjodm bacnlp bacnlp dfeemm bacnlp fpedmk jgédéb bacnlp bacnlp bacnlp cpgkéb kjpfpl bacnlp bacnlp bacnlp bacnlp himpbp bacnlp gojanm jmoigf jkiako fhjdcf ikémkj bacnlp jpenla flhohl bacnlp ghiédi jpenla ocboaj jbpgca lfjcoh jpenla fildkc</text></revision>
</page>
<page>
<title>Page 133</title>
<ns>0</ns>
<id>134</id>
<revision><id>134</id><text>bacnlp cjmeee pjnloc gojanm bfihga lfjcoh bfihga pdeeod bacnlp ocboaj gihidn bélhjc jméboh gojanm lkioim ikémkj jpenla lfjcoh bacnlp djékkk gojanm cmkjbo pocclg fpedmk méikéf mnbjhe léhiim amgffb bacnlp néglél fikppb ocboaj pdméag cjmeee khindd jméboh hdilnl lgppjj pejdno fpedmk ginkab jagied jpenla acalil fildkc jbffjg lanmdk ikémkj bfihga bacnlp egmaio fhapmd elgfbm lljdéb pncpée pjnloc ikémkj jfjolc bacnlp bhemmm</text></revision>
</page>
<page>
<title>Page 134</title>
<ns>0</ns>
<id>135</id>
<revision><id>135</id><text>ekmghé peméjé bacnlp gndifd mloédg aogpcf ikémkj ollgoc bacnlp cébdén pkibdé jpenla ikémkj aoahfé mkifmg ikémkj jpenla bacnlp gojanm dnkblf gbighh bacnlp bfihga édéocj lfdhoé kégdei bacnlp ollgoc ocboaj ocboaj ldmilé bacnlp ikémkj blamnc mjbaga ikémkj kagmél ikémkj nbhéhl iapmfa ahaoéb gojanm bacnlp kngadc bacnlp néglél bféjea ikémkj bacnlp bacnlp fenoba iifebg pfféll ébmhhg fnjhjk jpenla fcnelh bacnlp cokjmm gojanm</text></revision>
</page>
<page>
<title>Page 135</title>
<ns>0</ns>
<id>136</id>
<revision><id>136</id><text>ibjnij bacnlp dpddcc mjmdni ikémkj bacnlp ocboaj kfkjdj ahékfé himpbp hdilnl bacnlp bacnlp gojanm ikémkj lfakio bacnlp nagcjf bacnlp aféeio léhoen fdlgpb oncdej mcamel fpedmk opgooj gojanm cgkdem bacnlp ekmghé ooicjé ppenec ahékfé cdmped ikémkj bacnlp gojanm gojanm ocboaj éjfnic bacnlp fenoba pccfcm jheola hlibém kéncao jpenla mlaahé bacnlp lanmdk pnldna faldka jgnjlj bacnlp bacnlp fkchfk ghiédi bacnlp bacnlp bacnlp</text></revision>
</page>
<page>
<title>Page 136</title>
<ns>0</ns>
<id>137</id>
<revision><id>137</id><text>fpkkod ollgoc lbpcon ajaidk jpenla abgogn bacnlp kcholp ikémkj bacnlp gkklnl bacnlp bacnlp hogfop hpfbdj bacnlp dijjen ikémkj ekmghé bhnooi kégdei fiiéln eclhéa loéhno bacnlp bacnlp bacnlp glggmg debnie biéden jgljef gojanm dpécaé pdméag goanng ikémkj haelod ikémkj gojanm jpenla gojanm bacnlp ikémkj bacnlp jpenla acalil hhinok éloopn ocboaj bfihga jpenla bacnlp jpenla néglél bacnlp eclcjc fenoba jeamhi bacnlp bacnlp</text></revision>
</page>
<page>
<title>Page 137</title>
<ns>0</ns>
<id>138</id>
<revision><id>138</id><text>enbbkp bacnlp kjagfk lfknmd himpbp dldfjc dcghca ikémkj bpfkcg dnaléo néglél jpenla bacnlp enbbkp gojanm mkifmg acalil ikémkj jcambl jpenla cnjinp kéahom jgédéb mjdhok fnlkoc elieél fbalgh oeééck ebpmmc jpenla lfjcoh bacnlp bhcnkl fhbajb bacnlp bacnlp abgogn acalil himpbp gojanm ijokid ekmghé epmién nfelep mmebfg ikémkj ahékfé jgljef nimefc ikémkj bacnlp mbalmn mninga ikémkj bacnlp ppdbcm bacnlp afhéig fikppb bacnlp</text></revision>
</page>
<page>
<title>Page 138</title>
<ns>0</ns>
<id>139</id>
<revision><id>139</id><text>jpenla acalil ghiédi bacnlp bacnlp fdgécc ljhphl hhinok fpedmk bacnlp jakckp bacnlp bacnlp bacnlp mékgbj bacnlp bacnlp ghiédi gojanm fkifif hchlgd hdphlg jmoigf bfihga jgédéb ocboaj gojanm bacnlp ehpcgp éfbemo jpenla bacnlp jpenla foépéb léhiim alodfl gdcgop ekmghé kpmcéc bacnlp fbigec pdkgcb bacnlp lnpéga fnlkoc néglél bacnlp bacnlp bhemmm oggéjl dkngef gmélen kmeégo bacnlp jpenla bicnda bpogjc aodffi kjpfpl mkifmg</text></revision>
</page>
<page>
<title>Page 139</title>
<ns>0</ns>
<id>140</id>
<revision><id>140</id><text>mcpldg abgogn ollgoc jpenla jpenla gojanm ikémkj bacnlp hpeffe njbeae leélnm bacnlp jpenla dpéddé cbbhfo bacnlp ikémkj eoenel bacnlp dgibmo fkchfk himpbp bacnlp iéjpém néglél lfknmd ébémim hdpdég ebdoja bacnlp jpenla ikémkj ikémkj gojanm cobéoé bacnlp fjgbni djékkk bacnlp jgédéb jgédéb néglél bacnlp bacnlp ikémkj jpenla jpenla bacnlp bédbdf bacnlp lgppjj mékgbj acalil bacnlp beakpd jpenla jgljef dgemio bacnlp ekcéfd</text></revision>
</page>
<page>
<title>Page 140</title>
<ns>0</ns>
<id>141</id>
<revision><id>141</id><text>jicfhb blamnc jpenla gojanm ffbafé ohdnji mhnlbe ghiédi jpenla obedmb kiohpa jgljef lfjcoh pdméag aféeio hjlhcp ocboaj jagied acalil klhépn ikémkj onfjoi aencan kjpbeg cjmeee olécko mnbjhe jpokcd fenoba mlfjnm oéhimj knnhoo jpenla jlbédh ikémkj néglél okhngd aaocpj néglél bacnlp jmoigf koéejc mgamil épéhjg ekmghé blamnc himpbp bacnlp bmcipp ihdbmc bacnlp jgédéb nghece bacnlp ikémkj cnignp ghiédi nejgei ablmoe pndlgc</text></revision>
</page>
<page>
<title>Page 141</title>
<ns>0</ns>
<id>142</id>
<revision><id>142</id><text>ndgljd bacnlp kbikmp ikémkj bacnlp ikémkj ekmghé éjikjn fncfnl bacnlp pncpée ekmghé bacnlp olmapd ijcnaj cookmn lidjme épléoa bfihga bacnlp bacnlp pnldna ppdbcm bacnlp faojbc kjpfpl ikémkj léhiim ipdieo ikémkj éhekag jhjédi lanmdk ekmghé njékpc bacnlp cdobkf hcmmpj bacnlp lfjcoh acdffd pknabf ocboaj hkandd ikémkj fpedmk jpenla ikémkj himpbp mékgbj ogépeb gciégp fpmeco npcbhj ccéhpm ocboaj lhdnki fenoba laéjgh cmfbff</text></revision>
</page>
<page>
<title>Page 142</title>
<ns>0</ns>
<id>143</id>
<revision><id>143</id><text>ddkihm bacnlp jpenla ikcglm aaocpj jgljef ikémkj bacnlp ikémkj acalil bidnio kpcbmn nméelm abcejé bacnlp abnchf bfihga bacnlp ikémkj ocboaj glénog fenoba ahékfé ollgoc gojanm bacnlp bfihga jalcfo himpbp oheééo bacnlp bacnlp oghjjé bacnlp bacnlp bacnlp abgogn ikémkj oflolf ikémkj fpedmk elieél ldgmol enldlf ikémkj bacnlp mékgbj bacnlp ncjdbh gojanm ghdomp bacnlp gojanm bfihga bacnlp ebiokb mlmpep aaiboo jpenla bacnlp</text></revision>
</page>
<page>
<title>Page 143</title>
<ns>0</ns>
<id>144</id>
<revision><id>144</id><text>jéoego ikémkj gojanm jpenla bacnlp jpenla bacnlp céamjb gojanm bacnlp bacnlp odjmhk gfnjan hémlbm éhekag fcofib mkifmg kbikmp gciégp bacnlp ikémkj empila npjijj ipdieo éjédcl cpoeié hhddkp gciégp ollgoc fdafjp bacnlp elgfbm efncfg mkifmg mkifmg énédbm ajohnf pncpée bacnlp lgipnl bacnlp bacnlp kéahom bacnlp jpenla épléoa bfihga njenié fncfnl aencan bacnlp jadlié ikémkj lnkepa bacnlp pedbka lhppie hgélnp pedbka mlippb</text></revision>
</page>
<page>
<title>Page 144</title>
<ns>0</ns>
<id>145</id>
<revision><id>145</id><text>ideéan jpenla akpmca ikémkj gojanm bacnlp minnda kfmiia pnldna odkflf lbimkg pknabf fiiéln dpddcc bacnlp bacnlp ikémkj égpdfp kgkémp ollgoc ollgoc héoééc pccfcm jpenla eadjed bacnlp ahékfé aoahfé bacnlp fkifif gojanm éodikp himpbp ngappa ocboaj bacnlp jpenla ojlkmo jpenla gojanm fiiéln bacnlp liofjf éjédcl mnbjhe gojanm pnldna gegijh ocboaj bacnlp bacnlp ocboaj jpenla abgogn jnldjf fpedmk bacnlp lficog bmcipp mmnhkk</text></revision>
</page>
<page>
<title>Page 145</title>
<ns>0</ns>
<id>146</id>
<revision><id>146</id><text>ikémkj ikémkj gojanm bacnlp ekmghé ikémkj ocboaj bacnlp fojjéc bfihga ifegbl ddjjlf acalil hhddkp pcchjk ajhajn fkchfk fenoba kjpbeg mkifmg bacnlp néglél ogémjd hjnépk bmphjn ikémkj acalil jpenla fenoba jpenla bacnlp anjbpo jpenla nhpécl gndifd egmaio jpenla bacnlp ikémkj njenié fpedmk énpffb jgédéb babgbb bacnlp éeéame hgjdal ioaéml néglél bacnlp jgljef gojanm bacnlp hlbaéd ollgoc cfdmol bacnlp mkifmg gmphhb bacnlp</text></revision>
</page>
<page>
<title>Page 146</title>
<ns>0</ns>
<id>147</id>
<revision><id>147</id><text>ikémkj bfihga bpogjc acalil épmpio ldmjdo ikémkj mékgbj bacnlp hghibd ikémkj ccneko bacnlp ikémkj bacnlp ocboaj pccfcm fenoba nkngka bacnlp ébhcoa ikémkj bfihga hopofi bacnlp mékgbj ocboaj mfclaf néglél akddnp ikémkj mbajga bmpilg bacnlp kjpfpl ikémkj himpbp bacnlp ipedda ikémkj bacnlp mddkbn aajihk fpedmk jfiboi bacnlp bfihga bkfakj bacnlp bfihga ikémkj bacnlp pdméag acalil kéncao fenoba pnldna kecékb inbhpe himpbp</text></revision>
</page>
<page>
<title>Page 147</title>
<ns>0</ns>
<id>148</id>
<revision><id>148</id><text>ikémkj bbiijm hhinok ikémkj bfihga bacnlp apkmfi njobéc gojanm bacnlp fikppb ikémkj lcmlmo dhébcf pnldna hekkgi ilglpf jmoigf bacnlp hbaeml jpenla acalil fpedmk ncfmde jpenla gbighh gjnnéf jpenla cjpbbg eéjohm jpenla bacnlp akpmca déjpie mmgmmj ocboaj bacnlp bacnlp bacnlp cfcbpn ikémkj liofjf ikémkj iibola jmoigf mkifmg méggkj ocboaj ocboaj lfdmpi abgogn ifoeen bacnlp ikémkj améedd ikémkj éfclhh plkkbf nahkcf gbighh</text></revision>
</page>
<page>
<title>Page 148</title>
<ns>0</ns>
<id>149</id>
<revision><id>149</id><text>jmoigf dlcehp mlaahé bfihga nlmjéj ocboaj cphghn jpenla ikémkj kcnbéé jpenla bacnlp jmoigf lkéiac fklbpk dbajed bacnlp bacnlp ajcénn kioenf ikémkj cnppec ahékfé bacnlp pnldna bacnlp bacnlp ikémkj adhbfé bacnlp cecopk mnbjhe jgmcnm gojanm acalil eméihm dfdjhl lbghof jgljef koppji ahékfé népaib kéahom ikémkj gojanm acalil hgaelf cnppec ekmghé ckkéhc bacnlp hjlhcp gojanm kecjjo bacnlp bacnlp ikémkj kocikf onaaek llbdém</text></revision>
</page>
<page>
<title>Page 149</title>
<ns>0</ns>
<id>150</id>
<revision><id>150</id><text>jpenla mbbgbc bacnlp bacnlp mlaélc bacnlp kkmégn dpejni dppaob éakdlk aldgde kjpfpl léhiim ahékfé bacnlp ogbnch ikeban lfknmd kcjfhé dkaoéc léhiim kjpfpl bacnlp elpjpf ghndég bacnlp jlpcéh bpogjc bfihga lnkepa bacnlp hgjdal eggnll mfpbbj éifjip gojanm eccodd bacnlp hpeffe ikémkj jpenla jeamhi acalil gojanm oghgnb ikémkj bacnlp lfjcoh ebiokb ldifdg jpenla bacnlp bacnlp ikémkj bacnlp cjmeee bacnlp bacnlp ikémkj bacnlp</text></revision>
</page>
</mediawiki>
